using System.Net;
using Amazon;
using Amazon.Runtime;
using Amazon.S3;
using Amazon.S3.Model;

namespace NfsObjectGateway.Storage;

/// <summary>The objects under one prefix of an S3 bucket.</summary>
internal sealed class S3Store : IObjectStore
{
    /// <summary>The most keys that S3 lists or deletes at once.</summary>
    public const int KeysPerRequest = 1000;

    private readonly S3Options options;
    private readonly S3Failures failures;
    private readonly S3Transport transport;
    private readonly AmazonS3Client client;
    private readonly string prefix;
    private readonly S3Upload upload;
    private volatile bool batchesRefused;

    public S3Store(S3Options options)
    {
        this.options = options;
        failures = new S3Failures(options);
        prefix = options.Prefix.Length == 0 ? "" : options.Prefix + "/";
        transport = new S3Transport(options.CaBundle);
        try
        {
            var config = Configure();
            client = options.AccessKey is var (id, secret)
                ? new AmazonS3Client(new BasicAWSCredentials(id, secret), config)
                : new AmazonS3Client(config);
            upload = new(client, transport.CreateHttpClient(config), options);
        }
        catch (AmazonClientException e)
        {
            transport.Dispose();
            throw e.Message.Contains("RegionEndpoint", StringComparison.Ordinal)
                ? new StoreException(
                    StoreFault.Refused, "No AWS region is set. Give --region, or --endpoint for another S3 store.", e)
                : failures.Explain(e, "s3:ListBucket");
        }
    }

    public string Location => options.Location;

    public bool SeeksInListings => !options.IsDirectoryBucket;

    public Task PutAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation) =>
        CallAsync(
            "s3:PutObject", call => upload.SendAsync(prefix + key, content, onlyIfAbsent: false, call), cancellation);

    public Task<bool> TryCreateAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation) =>
        CallAsync(
            "s3:PutObject", call => upload.SendAsync(prefix + key, content, onlyIfAbsent: true, call), cancellation);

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

                if (offset > 0 && response.ContentLength > 0
                    && response.HttpStatusCode != HttpStatusCode.PartialContent)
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

    public Task<ObjectPage> ListPageAsync(
        string folder, string? after, string? continuation, CancellationToken cancellation) =>
        CallAsync("s3:ListBucket", call => ListPageAsync(folder, after, continuation, call), cancellation);

    public async Task DeleteAsync(IReadOnlyList<string> keys, CancellationToken cancellation)
    {
        foreach (var batch in keys.Select(key => prefix + key).Chunk(KeysPerRequest))
        {
            if (batch.Length == 1 || batchesRefused
                || !await CallAsync("s3:DeleteObject", call => TryDeleteBatchAsync(batch, call), cancellation))
            {
                foreach (var key in batch)
                {
                    await CallAsync(
                        "s3:DeleteObject",
                        call => client.DeleteObjectAsync(options.Bucket, key, call.Token),
                        cancellation);
                }

                batchesRefused |= batch.Length > 1;
            }
        }
    }

    public void Dispose()
    {
        client.Dispose();
        transport.Dispose();
    }

    /// <summary>Consoles show a folder by storing an empty object whose key ends in a slash.</summary>
    private static bool IsFolderMarker(S3Object entry) => entry.Key.EndsWith('/') && entry.Size == 0;

    private static bool IsInArchiveClass(S3Object entry) => S3Options.IsArchiveClass(entry.StorageClass?.Value);

    private AmazonS3Config Configure()
    {
        var config = new AmazonS3Config
        {
            HttpClientFactory = transport,
            MaxErrorRetry = 0,
            MaxStaleConnectionRetries = 0,
            ThrottleRetries = false,
            BufferSize = S3Upload.Step,

            // The SDK's default trailing checksums are rejected by Ceph 16 and other stores.
            RequestChecksumCalculation = RequestChecksumCalculation.WHEN_REQUIRED,
            ResponseChecksumValidation = ResponseChecksumValidation.WHEN_REQUIRED,
        };
        if (options.Endpoint is { } endpoint)
        {
            config.ServiceURL = endpoint.AbsoluteUri;
            config.ForcePathStyle = true;
            config.AuthenticationRegion = options.Region
                ?? FallbackRegionFactory.GetRegionEndpoint(includeInstanceMetadata: false)?.SystemName
                ?? RegionEndpoint.USEast1.SystemName;
        }
        else if (options.Region is { } region)
        {
            config.RegionEndpoint = RegionEndpoint.GetBySystemName(region);
        }

        return config;
    }

    private async Task<GetObjectResponse?> TryGetAsync(string key, ByteRange? range, Deadline call)
    {
        try
        {
            var request = new GetObjectRequest { BucketName = options.Bucket, Key = prefix + key, ByteRange = range };
            var response = await client.GetObjectAsync(request, call.Token);
            if (response.ETag is null)
            {
                response.Dispose();
                throw S3Failures.NotAStore();
            }

            return response;
        }
        catch (AmazonS3Exception e) when (e.ErrorCode == "NoSuchKey")
        {
            // Any other 404, such as a proxy's, says nothing about the object.
            return null;
        }
        catch (AmazonS3Exception e) when (e.ErrorCode == "InvalidObjectState")
        {
            throw failures.Archived(key, e);
        }
    }

    private async Task<ObjectPage> ListPageAsync(string folder, string? after, string? continuation, Deadline call)
    {
        var request = new ListObjectsV2Request
        {
            BucketName = options.Bucket,
            Prefix = prefix + folder,
            StartAfter = after is not null && SeeksInListings ? prefix + after : null,
            ContinuationToken = continuation,
        };
        var page = await client.ListObjectsV2Async(request, call.Token);
        var hasMore = page.IsTruncated == true;

        // The SDK reads any page of XML or HTML as an empty listing.
        if (page.Name is null || (hasMore && string.IsNullOrEmpty(page.NextContinuationToken)))
        {
            throw S3Failures.NotAStore();
        }

        var objects = (page.S3Objects ?? [])
            .Where(entry => !IsFolderMarker(entry))
            .Select(entry => new ObjectInfo(entry.Key[prefix.Length..], entry.Size ?? 0, IsInArchiveClass(entry)))
            .Where(item => KeyOrder.IsAfter(item.Key, after));
        return new ObjectPage([.. objects], hasMore ? page.NextContinuationToken : null);
    }

    /// <summary>Some stores have no batches, and Ceph 16 refuses them to a user who may delete only a prefix.</summary>
    private async Task<bool> TryDeleteBatchAsync(string[] keys, Deadline call)
    {
        var request = new DeleteObjectsRequest
        {
            BucketName = options.Bucket,
            Objects = [.. keys.Select(key => new KeyVersion { Key = key })],
            Quiet = true,
        };
        try
        {
            await client.DeleteObjectsAsync(request, call.Token);
            return true;
        }
        catch (AmazonS3Exception e) when (e.ErrorCode is "AccessDenied" or "NotImplemented")
        {
            return false;
        }
    }

    private async Task<T> CallAsync<T>(string action, Func<Deadline, Task<T>> call, CancellationToken cancellation)
    {
        using var deadline = new Deadline(options.Timeout, cancellation);
        try
        {
            return await call(deadline);
        }
        catch (Exception e) when (e is not (StoreException or OutOfMemoryException))
        {
            cancellation.ThrowIfCancellationRequested();
            throw deadline.Token.IsCancellationRequested ? failures.Silent(e) : failures.Explain(e, action);
        }
    }
}
