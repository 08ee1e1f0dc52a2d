using System.Net;
using System.Runtime.CompilerServices;
using Amazon.S3;
using Amazon.S3.Model;

namespace NfsObjectGateway.Storage;

/// <summary>Ordinary objects under a prefix, which other programs write or read. Nothing here deletes one.</summary>
/// <remarks>A call is repeated for a few minutes while the store is unavailable.</remarks>
internal sealed class PlainObjects : IDisposable
{
    private const string HeaderPrefix = "x-amz-meta-";
    private const string Reads = "s3:GetObject";
    private const string IsReplaced = "has been replaced";
    private const int MostAttempts = 20;

    private readonly S3Options options;
    private readonly string prefix;
    private readonly S3Calls calls;
    private readonly S3Transport transport;
    private readonly S3Client client;
    private volatile bool hasAnswered;

    public PlainObjects(S3Options given)
    {
        options = AwsSettings.Complete(given);
        prefix = options.Prefix.Length == 0 ? "" : options.Prefix + "/";
        var failures = new S3Failures(options);
        calls = new S3Calls(options.Timeout, failures);
        transport = new S3Transport(options.CaBundle);
        client = S3Client.Open(options, transport, failures);
    }

    public string Location => options.Location;

    // Over TLS the body needs no signature, which would cost more than all the rest of an upload.
    private bool LeavesBodiesUnsigned => options.Endpoint?.Scheme != Uri.UriSchemeHttp;

    private ServerSideEncryptionMethod? Encryption =>
        (options.Encryption ?? (options.KmsKey is null ? null : S3Options.KmsEncryption)) is { } method
            ? new(method)
            : null;

    private S3StorageClass? StorageClass => options.StorageClass is { } name ? new(name) : null;

    public async IAsyncEnumerable<PlainObject> ListAsync([EnumeratorCancellation] CancellationToken cancellation)
    {
        // The next page is on its way while the caller works on this one.
        for (var next = ListPageAsync(null, cancellation); next is not null;)
        {
            var page = await next;
            next = page.IsTruncated == true ? ListPageAsync(page.NextContinuationToken, cancellation) : null;
            foreach (var item in page.S3Objects ?? [])
            {
                var modified = item.LastModified?.ToUniversalTime() ?? DateTime.UnixEpoch;
                yield return new(item.Key[prefix.Length..], item.Size ?? 0, item.ETag, modified)
                {
                    InArchiveClass = S3Options.IsArchiveClass(item.StorageClass?.Value),
                };
            }
        }
    }

    /// <returns>The user's own headers without their prefix, or null if there is no such object.</returns>
    public Task<Dictionary<string, string>?> HeadersAsync(string key, CancellationToken cancellation) => RepeatAsync(
        Reads,
        async call =>
        {
            try
            {
                var found = (await client.GetObjectMetadataAsync(options.Bucket, prefix + key, call.Token)).Metadata;
                return found.Keys.ToDictionary(name => name[HeaderPrefix.Length..].ToLowerInvariant(), n => found[n]);
            }
            catch (AmazonS3Exception e) when (e.StatusCode == HttpStatusCode.NotFound)
            {
                return null;
            }
        },
        cancellation);

    /// <summary>Fills the destination from the object as it was listed.</summary>
    /// <returns>Null, or why that object cannot be had.</returns>
    public Task<string?> ReadAsync(
        PlainObject item, long offset, Memory<byte> destination, CancellationToken cancellation) =>
        RepeatAsync(Reads, call => ReadOnceAsync(item, offset, destination, call), cancellation);

    /// <inheritdoc cref="IPlainSources.ReadAsync"/>
    public Task<string?> AttemptReadAsync(
        PlainObject item, long offset, Memory<byte> destination, CancellationToken cancellation) =>
        calls.RunAsync(Reads, call => ReadOnceAsync(item, offset, destination, call), cancellation);

    public Task PutAsync(
        string key, ArraySegment<byte> content, Dictionary<string, string> headers, CancellationToken cancellation)
    {
        PutObjectRequest Request(Deadline call)
        {
            var request = new PutObjectRequest
            {
                BucketName = options.Bucket,
                Key = prefix + key,
                InputStream = Body(content, call),
                UseChunkEncoding = false,
                DisableDefaultChecksumValidation = true,
                DisablePayloadSigning = LeavesBodiesUnsigned,
                ServerSideEncryptionMethod = Encryption,
                ServerSideEncryptionKeyManagementServiceKeyId = options.KmsKey,
                StorageClass = StorageClass,
            };
            AddHeaders(request.Metadata, headers);
            return request;
        }

        return RepeatAsync(S3Upload.Action, call => client.PutAsync(() => Request(call), call.Token), cancellation);
    }

    /// <summary>Uploads an object in parts. It appears only once it is whole.</summary>
    /// <param name="sendParts">Is given what uploads one part, by its number from 1.</param>
    public async Task PutInPartsAsync(
        string key,
        Dictionary<string, string> headers,
        Func<Func<int, ArraySegment<byte>, Task>, Task> sendParts,
        CancellationToken cancellation)
    {
        var (bucket, name) = (options.Bucket, prefix + key);
        var begin = new InitiateMultipartUploadRequest
        {
            BucketName = bucket,
            Key = name,
            ServerSideEncryptionMethod = Encryption,
            ServerSideEncryptionKeyManagementServiceKeyId = options.KmsKey,
            StorageClass = StorageClass,
        };
        AddHeaders(begin.Metadata, headers);
        var id = (await RepeatAsync(
            S3Upload.Action, call => client.InitiateMultipartUploadAsync(begin, call.Token), cancellation)).UploadId;
        var end = new CompleteMultipartUploadRequest { BucketName = bucket, Key = name, UploadId = id, PartETags = [] };
        try
        {
            await sendParts(async (number, content) =>
            {
                var tag = await PutPartAsync(end, number, content, cancellation);
                lock (end)
                {
                    end.PartETags.Add(new PartETag(number, tag));
                }
            });
            end.PartETags.Sort();
            await RepeatAsync(
                S3Upload.Action, call => client.CompleteMultipartUploadAsync(end, call.Token), cancellation);
        }
        catch
        {
            // Parts that are left behind are paid for, and show in no listing.
            Task abort = calls.RunAsync(
                "s3:AbortMultipartUpload",
                call => client.AbortMultipartUploadAsync(bucket, name, id, call.Token),
                CancellationToken.None);
            await abort.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            throw;
        }
    }

    public void Dispose()
    {
        client.Dispose();
        transport.Dispose();
    }

    private static WatchedStream Body(ArraySegment<byte> content, Deadline call) =>
        new(new MemoryStream(content.Array!, content.Offset, content.Count, writable: false), call);

    private static string? WhyGone(AmazonS3Exception failure) => failure switch
    {
        { ErrorCode: "NoSuchKey" or "NoSuchBucket" } => "has been deleted",
        { ErrorCode: "InvalidObjectState" } => "is archived",
        { StatusCode: HttpStatusCode.PreconditionFailed or HttpStatusCode.RequestedRangeNotSatisfiable } => IsReplaced,
        _ => null,
    };

    private static void AddHeaders(MetadataCollection metadata, Dictionary<string, string> headers)
    {
        foreach (var (name, value) in headers)
        {
            metadata[name] = value;
        }
    }

    private async Task<string> PutPartAsync(
        CompleteMultipartUploadRequest upload, int number, ArraySegment<byte> content, CancellationToken cancellation)
    {
        UploadPartRequest Request(Deadline call) => new()
        {
            BucketName = upload.BucketName,
            Key = upload.Key,
            UploadId = upload.UploadId,
            PartNumber = number,
            InputStream = Body(content, call),
            UseChunkEncoding = false,
            DisableDefaultChecksumValidation = true,
            DisablePayloadSigning = LeavesBodiesUnsigned,
        };

        var answer = await RepeatAsync(
            S3Upload.Action, call => client.UploadPartAsync(Request(call), call.Token), cancellation);
        return answer.ETag;
    }

    private async Task<ListObjectsV2Response> ListPageAsync(string? continuation, CancellationToken cancellation)
    {
        var request =
            new ListObjectsV2Request { BucketName = options.Bucket, Prefix = prefix, ContinuationToken = continuation };
        var page = await RepeatAsync(
            "s3:ListBucket", call => client.ListObjectsV2Async(request, call.Token), cancellation);

        // The SDK reads any page of XML or HTML as an empty listing.
        return page.Name is null || (page.IsTruncated == true && string.IsNullOrEmpty(page.NextContinuationToken))
            ? throw new StoreException(StoreFault.Refused, $"{Location} gives no listing. Check its endpoint.")
            : page;
    }

    private async Task<string?> ReadOnceAsync(PlainObject item, long offset, Memory<byte> destination, Deadline call)
    {
        var request = new GetObjectRequest
        {
            BucketName = options.Bucket,
            Key = prefix + item.Key,
            EtagToMatch = item.ETag,
            ByteRange = new(offset, offset + destination.Length - 1),
        };
        try
        {
            using var response = await client.GetObjectAsync(request, call.Token);
            if (response.ETag is null)
            {
                throw S3Failures.NotAStore();
            }

            // A store or a proxy may ignore the condition or the range, so the answer itself is compared too.
            if (response.ETag.Trim('"') != item.ETag.Trim('"'))
            {
                return IsReplaced;
            }

            if (offset > 0 && response.HttpStatusCode != HttpStatusCode.PartialContent)
            {
                throw new StoreException(StoreFault.Unsupported, $"The store of {Location} ignores ranges in GET.");
            }

            await new WatchedStream(response.ResponseStream, call).ReadExactlyAsync(destination, call.Token);
            return null;
        }
        catch (AmazonS3Exception failure) when (WhyGone(failure) is { } problem)
        {
            return problem;
        }
    }

    private async Task<T> RepeatAsync<T>(string action, Func<Deadline, Task<T>> call, CancellationToken cancellation)
    {
        // Before the first answer, a failure most likely means a wrong address.
        const int FirstContactAttempts = 3;
        for (var attempt = 1; ; attempt++)
        {
            try
            {
                var result = await calls.RunAsync(action, call, cancellation);
                hasAnswered = true;
                return result;
            }
            catch (StoreException failure) when (failure.Fault == StoreFault.Unavailable
                && attempt < (hasAnswered ? MostAttempts : FirstContactAttempts))
            {
                await Task.Delay(TimeSpan.FromMilliseconds(50 * attempt * attempt), options.Time, cancellation);
            }
        }
    }
}
