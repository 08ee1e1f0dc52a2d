using System.Net;
using Amazon.S3;
using Amazon.S3.Model;

namespace NfsObjectGateway.Storage;

/// <summary>The objects under one prefix of an S3 bucket.</summary>
internal sealed class S3Store : IObjectStore
{
    /// <summary>The most keys that S3 deletes at once.</summary>
    public const int KeysPerRequest = 1000;

    /// <summary>The most memory that is allocated for a Content-Length before the bytes have arrived.</summary>
    private const int LargestFirstBuffer = 64 << 20;

    private readonly S3Options options;
    private readonly string prefix;
    private readonly S3Failures failures;
    private readonly S3Calls calls;
    private readonly S3Transport transport;
    private readonly S3Client client;
    private readonly S3Upload upload;
    private readonly UploadWindow window;
    private readonly S3Deletion deletion;

    public S3Store(S3Options given)
    {
        options = AwsSettings.Complete(given);
        prefix = options.Prefix.Length == 0 ? "" : options.Prefix + "/";
        failures = new S3Failures(options);
        calls = new S3Calls(options.Timeout, failures);
        transport = new S3Transport(options.CaBundle);
        client = S3Client.Open(options, transport, failures);
        upload = new S3Upload(client, transport.Http, options);
        window = new UploadWindow(options.Time);
        deletion = new S3Deletion(client, calls, options.Bucket, options.Time);
    }

    public string Location => options.Location;

    public bool SeeksInListings => !options.IsDirectoryBucket;

    public Task PutAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation)
    {
        Task SendAsync() => calls.RunAsync(
            S3Upload.Action, call => upload.SendAsync(prefix + key, content, onlyIfAbsent: false, call), cancellation);

        return content.Length > S3Upload.Step ? window.RunAsync(content.Length, SendAsync, cancellation) : SendAsync();
    }

    /// <remarks>This never waits for the window: it writes the log, on which commits and leases wait.</remarks>
    public Task<bool> TryCreateAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation) =>
        calls.RunAsync(
            S3Upload.Action, call => upload.SendAsync(prefix + key, content, onlyIfAbsent: true, call), cancellation);

    public Task<byte[]?> GetAsync(string key, CancellationToken cancellation) =>
        calls.RunAsync("s3:GetObject", call => GetWholeAsync(key, call), cancellation);

    public Task<int?> ReadAsync(string key, long offset, Memory<byte> destination, CancellationToken cancellation) =>
        calls.RunAsync("s3:GetObject", call => GetRangeAsync(key, offset, destination, call), cancellation);

    public Task<ObjectPage> ListPageAsync(
        string folder, string? after, string? continuation, CancellationToken cancellation) =>
        calls.RunAsync("s3:ListBucket", call => GetPageAsync(folder, after, continuation, call), cancellation);

    public async Task DeleteAsync(IReadOnlyList<string> keys, CancellationToken cancellation)
    {
        foreach (var batch in keys.Select(key => prefix + key).Chunk(KeysPerRequest))
        {
            await deletion.DeleteAsync(batch, cancellation);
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

    private async Task<byte[]?> GetWholeAsync(string key, Deadline call)
    {
        using var response = await TryGetAsync(key, range: null, call);
        if (response is null)
        {
            return null;
        }

        // A proxy may leave Content-Length out, so the body is read to its end whatever the header says.
        using var content = new MemoryStream((int)Math.Clamp(response.ContentLength, 0, LargestFirstBuffer));
        await response.ResponseStream.CopyToAsync(new WatchedStream(content, call), call.Token);
        return content.Length == content.Capacity ? content.GetBuffer() : content.ToArray();
    }

    private async Task<int?> GetRangeAsync(string key, long offset, Memory<byte> destination, Deadline call)
    {
        try
        {
            // HTTP has no empty range.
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

    private async Task<ObjectPage> GetPageAsync(string folder, string? after, string? continuation, Deadline call)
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
}
