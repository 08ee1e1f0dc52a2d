using System.Buffers.Binary;
using System.IO.Hashing;
using System.Net;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Amazon;
using Amazon.Runtime;
using Amazon.S3;
using Amazon.S3.Model;

namespace NfsObjectGateway.Storage;

/// <summary>The objects under one prefix of an S3 bucket.</summary>
internal sealed class S3Store : IObjectStore
{
    /// <summary>Above this, a CRC guards the body in place of a signed SHA-256, which would double the CPU.</summary>
    private const int MaxSignedBody = 256 * 1024;

    private const int MaxKeysPerDelete = 1000;
    private const int TransferStep = 256 * 1024;

    private readonly S3Options _options;
    private readonly S3Failures _failures;
    private readonly S3Transport _transport;
    private readonly AmazonS3Client _client;
    private readonly string _prefix;
    private volatile bool _crcRefused;

    public S3Store(S3Options options)
    {
        _options = options;
        _failures = new S3Failures(options);
        _prefix = options.Prefix.Length == 0 ? "" : options.Prefix + "/";
        _transport = new S3Transport(options.CaBundle);
        try
        {
            var config = Configure();
            _client = options.AccessKey is var (id, secret)
                ? new AmazonS3Client(new BasicAWSCredentials(id, secret), config)
                : new AmazonS3Client(config);
        }
        catch (AmazonClientException e)
        {
            _transport.Dispose();
            throw e.Message.Contains("RegionEndpoint", StringComparison.Ordinal)
                ? new StoreException(
                    StoreFault.Refused, "No AWS region is set. Give --region, or --endpoint for another S3 store.", e)
                : _failures.Explain(e, "s3:ListBucket");
        }
    }

    public string Location => _options.Location;

    public Task PutAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation) =>
        CallAsync("s3:PutObject", call => UploadAsync(key, content, onlyIfAbsent: false, call), cancellation);

    public Task<bool> TryCreateAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation) =>
        CallAsync("s3:PutObject", call => UploadAsync(key, content, onlyIfAbsent: true, call), cancellation);

    public Task<byte[]?> GetAsync(string key, CancellationToken cancellation) => CallAsync("s3:GetObject", async call =>
    {
        using var response = await TryGetAsync(key, range: null, call);
        if (response is null)
        {
            return null;
        }

        // A proxy may leave the length out, so the end of the stream has the last word.
        using var content = new MemoryStream((int)Math.Clamp(response.ContentLength, 0, 64 << 20));
        await response.ResponseStream.CopyToAsync(new WatchedStream(content, call), call.Token);
        return content.Length == content.Capacity ? content.GetBuffer() : content.ToArray();
    }, cancellation);

    public Task<int?> ReadAsync(string key, long offset, Memory<byte> destination, CancellationToken cancellation) =>
        CallAsync<int?>("s3:GetObject", async call =>
        {
            try
            {
                var range = new ByteRange(offset, offset + Math.Max(destination.Length, 1) - 1);
                using var response = await TryGetAsync(key, range, call);
                if (response is null)
                {
                    return null;
                }

                if (offset > 0 && response.ContentLength > 0 && response.HttpStatusCode != HttpStatusCode.PartialContent)
                {
                    throw new StoreException(
                        StoreFault.Unsupported, $"The store of {Location} ignores ranges in GET. Check --endpoint.");
                }

                return await new WatchedStream(response.ResponseStream, call)
                    .ReadAtLeastAsync(destination, destination.Length, throwOnEndOfStream: false, call.Token);
            }
            catch (AmazonS3Exception e) when (e.StatusCode == HttpStatusCode.RequestedRangeNotSatisfiable)
            {
                return 0;
            }
        }, cancellation);

    public async IAsyncEnumerable<ObjectInfo> ListAsync(
        string folder, string? after, [EnumeratorCancellation] CancellationToken cancellation)
    {
        var isDirectoryBucket = _options.Bucket.EndsWith("--x-s3", StringComparison.Ordinal);
        var request = new ListObjectsV2Request
        {
            BucketName = _options.Bucket,
            Prefix = _prefix + folder,
            StartAfter = after is null || isDirectoryBucket ? null : _prefix + after,
        };
        do
        {
            var page = await CallAsync("s3:ListBucket", call => ListPageAsync(request, call), cancellation);
            foreach (var entry in page.S3Objects ?? [])
            {
                // Consoles show a folder by storing an empty object whose key ends in a slash.
                var key = entry.Key[_prefix.Length..];
                if (!(entry.Key.EndsWith('/') && entry.Size == 0) && KeyOrder.IsAfter(key, after))
                {
                    yield return new ObjectInfo(key, entry.Size ?? 0);
                }
            }

            request.ContinuationToken = page.IsTruncated == true ? page.NextContinuationToken : null;
        }
        while (request.ContinuationToken is not null);
    }

    public async Task DeleteAsync(IReadOnlyList<string> keys, CancellationToken cancellation)
    {
        foreach (var batch in keys.Select(key => _prefix + key).Chunk(MaxKeysPerDelete))
        {
            await CallAsync("s3:DeleteObject", call => DeleteBatchAsync(batch, call), cancellation);
        }
    }

    public void Dispose()
    {
        _client.Dispose();
        _transport.Dispose();
    }

    private static bool Rejects(AmazonS3Exception failure, string header) =>
        failure.StatusCode is HttpStatusCode.BadRequest or HttpStatusCode.NotImplemented
        && (failure.Message + failure.ResponseBody).Contains(header, StringComparison.OrdinalIgnoreCase);

    private static string Crc(ReadOnlySpan<byte> content)
    {
        Span<byte> crc = stackalloc byte[sizeof(uint)];
        BinaryPrimitives.WriteUInt32BigEndian(crc, Crc32.HashToUInt32(content));
        return Convert.ToBase64String(crc);
    }

    private AmazonS3Config Configure()
    {
        var config = new AmazonS3Config
        {
            HttpClientFactory = _transport,
            MaxErrorRetry = 0,
            ThrottleRetries = false,
            BufferSize = TransferStep,

            // The SDK's default trailing checksums are rejected by Ceph 16 and other stores.
            RequestChecksumCalculation = RequestChecksumCalculation.WHEN_REQUIRED,
            ResponseChecksumValidation = ResponseChecksumValidation.WHEN_REQUIRED,
        };
        if (_options.Endpoint is { } endpoint)
        {
            config.ServiceURL = endpoint.AbsoluteUri;
            config.ForcePathStyle = true;
            config.AuthenticationRegion = _options.Region
                ?? FallbackRegionFactory.GetRegionEndpoint(includeInstanceMetadata: false)?.SystemName
                ?? RegionEndpoint.USEast1.SystemName;
        }
        else if (_options.Region is { } region)
        {
            config.RegionEndpoint = RegionEndpoint.GetBySystemName(region);
        }

        return config;
    }

    private async Task<bool> UploadAsync(string key, ReadOnlyMemory<byte> content, bool onlyIfAbsent, Deadline call)
    {
        var bytes = MemoryMarshal.TryGetArray(content, out var segment) ? segment : content.ToArray();
        var request = new PutObjectRequest
        {
            BucketName = _options.Bucket,
            Key = _prefix + key,
            InputStream = new WatchedStream(new MemoryStream(bytes.Array!, bytes.Offset, bytes.Count, false), call),
            ContentType = "application/octet-stream",
            IfNoneMatch = onlyIfAbsent ? "*" : null,
            UseChunkEncoding = false,
            DisableDefaultChecksumValidation = true,
            StorageClass = _options.StorageClass is { } storageClass ? new S3StorageClass(storageClass) : null,
            ServerSideEncryptionMethod = _options.KmsKey is null ? null : ServerSideEncryptionMethod.AWSKMS,
            ServerSideEncryptionKeyManagementServiceKeyId = _options.KmsKey,
        };
        if (!_crcRefused)
        {
            request.ChecksumCRC32 = Crc(content.Span);
            if (content.Length > MaxSignedBody)
            {
                request.Headers["x-amz-content-sha256"] = "UNSIGNED-PAYLOAD";
            }
        }

        try
        {
            await _client.PutObjectAsync(request, call.Token);
            return true;
        }
        catch (AmazonS3Exception e) when (onlyIfAbsent && e.StatusCode == HttpStatusCode.PreconditionFailed)
        {
            return false;
        }
        catch (AmazonS3Exception e) when (onlyIfAbsent && Rejects(e, "If-None-Match"))
        {
            throw new StoreException(StoreFault.Unsupported, $"The store of {Location} rejects conditional PUT.", e);
        }
        catch (AmazonS3Exception e) when (request.ChecksumCRC32 is not null && Rejects(e, "x-amz-checksum"))
        {
            _crcRefused = true;
            return await UploadAsync(key, content, onlyIfAbsent, call);
        }
    }

    private async Task<GetObjectResponse?> TryGetAsync(string key, ByteRange? range, Deadline call)
    {
        try
        {
            var request = new GetObjectRequest { BucketName = _options.Bucket, Key = _prefix + key, ByteRange = range };
            return await _client.GetObjectAsync(request, call.Token);
        }
        catch (AmazonS3Exception e) when (e.ErrorCode == "NoSuchKey")
        {
            // Any other 404, such as a proxy's, says nothing about the object.
            return null;
        }
    }

    private async Task<ListObjectsV2Response> ListPageAsync(ListObjectsV2Request request, Deadline call)
    {
        // The SDK reads any page of XML or HTML as an empty listing.
        var page = await _client.ListObjectsV2Async(request, call.Token);
        return page.Name is null || (page.IsTruncated == true && string.IsNullOrEmpty(page.NextContinuationToken))
            ? throw new InvalidDataException("the answer is not a bucket listing")
            : page;
    }

    private async Task<AmazonWebServiceResponse> DeleteBatchAsync(string[] keys, Deadline call)
    {
        if (keys is [var only])
        {
            return await _client.DeleteObjectAsync(_options.Bucket, only, call.Token);
        }

        var request = new DeleteObjectsRequest
        {
            BucketName = _options.Bucket,
            Objects = [.. keys.Select(key => new KeyVersion { Key = key })],
            Quiet = true,
        };
        return await _client.DeleteObjectsAsync(request, call.Token);
    }

    private async Task<T> CallAsync<T>(string action, Func<Deadline, Task<T>> call, CancellationToken cancellation)
    {
        using var deadline = new Deadline(_options.Timeout, cancellation);
        try
        {
            return await call(deadline);
        }
        catch (Exception e) when (e is not (StoreException or OutOfMemoryException))
        {
            cancellation.ThrowIfCancellationRequested();
            throw deadline.Token.IsCancellationRequested ? _failures.Silent(e) : _failures.Explain(e, action);
        }
    }
}
