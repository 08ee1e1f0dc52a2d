using System.Buffers.Binary;
using System.IO.Hashing;
using System.Net;
using System.Runtime.InteropServices;
using Amazon.S3;
using Amazon.S3.Model;

namespace NfsObjectGateway.Storage;

/// <summary>Sends PUTs.</summary>
/// <remarks>
/// The SDK signs the SHA-256 of a body, which more than doubles the CPU that an upload takes. So a large body goes to
/// a URL that the SDK presigns, with a CRC.
///
/// If the store refuses such a PUT or drops it, PUTs are signed until one works. That shows that presigning may have
/// been the trouble, and it is suspended for a time. It stops for good if nothing would guard the body: no TLS, and
/// no sign that the store checked the CRC.
/// </remarks>
internal sealed class S3Upload(S3Client client, HttpClient http, S3Options options)
{
    public const string Action = "s3:PutObject";

    /// <summary>How much is written at a time. A body that takes more than one step counts as large.</summary>
    public const int Step = 256 * 1024;

    private const string CrcHeader = "x-amz-checksum-crc32";

    private static readonly TimeSpan UrlLifetime = TimeSpan.FromMinutes(15);

    private readonly bool isSecure = options.Endpoint?.Scheme != Uri.UriSchemeHttp;
    private readonly Suspension presigning = new(options.Time);
    private volatile bool lastPresignedFailed;
    private volatile bool leavesBodiesUnguarded;

    /// <returns>False if the key had to be free and was not.</returns>
    public async Task<bool> SendAsync(string key, ReadOnlyMemory<byte> content, bool onlyIfAbsent, Deadline call)
    {
        if (content.Length <= Step || leavesBodiesUnguarded || presigning.IsInForce)
        {
            return await SendSignedAsync(key, content, onlyIfAbsent, call);
        }

        if (!lastPresignedFailed && await TrySendPresignedAsync(key, content, onlyIfAbsent, call) is { } answer)
        {
            presigning.Lift();
            return answer;
        }

        var isWritten = await SendSignedAsync(key, content, onlyIfAbsent, call);
        presigning.Begin();
        lastPresignedFailed = false;
        return isWritten;
    }

    private static string Crc(ReadOnlySpan<byte> content)
    {
        Span<byte> crc = stackalloc byte[sizeof(uint)];
        BinaryPrimitives.WriteUInt32BigEndian(crc, Crc32.HashToUInt32(content));
        return Convert.ToBase64String(crc);
    }

    private static bool IsPassing(HttpStatusCode status) => status
        is HttpStatusCode.RequestTimeout
        or HttpStatusCode.Conflict
        or HttpStatusCode.TooManyRequests
        or (>= HttpStatusCode.InternalServerError and not HttpStatusCode.NotImplemented);

    private Dictionary<string, string> Headers(bool onlyIfAbsent)
    {
        Dictionary<string, string> headers = [];
        if (onlyIfAbsent)
        {
            headers["If-None-Match"] = "*";
        }

        if (options.StorageClass is { } storageClass)
        {
            headers["x-amz-storage-class"] = storageClass;
        }

        if (options.KmsKey is { } kmsKey)
        {
            headers["x-amz-server-side-encryption"] = S3Options.KmsEncryption;
            headers["x-amz-server-side-encryption-aws-kms-key-id"] = kmsKey;
        }

        if (options.Encryption is { } encryption)
        {
            headers["x-amz-server-side-encryption"] = encryption;
        }

        return headers;
    }

    private PutObjectRequest SignedRequest(string key, ReadOnlyMemory<byte> content, bool onlyIfAbsent, Deadline call)
    {
        var bytes = MemoryMarshal.TryGetArray(content, out var segment) ? segment : content.ToArray();
        var body = new MemoryStream(bytes.Array!, bytes.Offset, bytes.Count, writable: false);
        var request = new PutObjectRequest
        {
            BucketName = options.Bucket,
            Key = key,
            InputStream = new WatchedStream(body, call),
            ContentType = "application/octet-stream",
            UseChunkEncoding = false,
            DisableDefaultChecksumValidation = true,
        };
        foreach (var (name, value) in Headers(onlyIfAbsent))
        {
            request.Headers[name] = value;
        }

        return request;
    }

    private async Task<bool> SendSignedAsync(string key, ReadOnlyMemory<byte> content, bool onlyIfAbsent, Deadline call)
    {
        try
        {
            var response = await client.PutAsync(() => SignedRequest(key, content, onlyIfAbsent, call), call.Token);
            if (response.ETag is null)
            {
                throw S3Failures.NotAStore();
            }

            return true;
        }
        catch (AmazonS3Exception e) when (onlyIfAbsent && e.StatusCode == HttpStatusCode.PreconditionFailed)
        {
            return false;
        }
        catch (AmazonS3Exception e) when (onlyIfAbsent && e.StatusCode == HttpStatusCode.BadRequest
            && (e.Message + e.ResponseBody).Contains("If-None-Match", StringComparison.OrdinalIgnoreCase))
        {
            throw new StoreException(StoreFault.Unsupported, $"{options.Location} rejects conditional PUT.", e);
        }
    }

    private async Task<HttpRequestMessage> PresignedRequestAsync(
        string key, ReadOnlyMemory<byte> content, bool onlyIfAbsent, Deadline call)
    {
        var presign = new GetPreSignedUrlRequest
        {
            BucketName = options.Bucket,
            Key = key,
            Verb = HttpVerb.PUT,
            Protocol = isSecure ? Protocol.HTTPS : Protocol.HTTP,
            Expires = DateTime.UtcNow + UrlLifetime,
        };
        var request = new HttpRequestMessage { Method = HttpMethod.Put, Content = new Body(content, call) };
        foreach (var (name, value) in Headers(onlyIfAbsent).Append(new(CrcHeader, Crc(content.Span))))
        {
            presign.Headers[name] = value;
            request.Headers.TryAddWithoutValidation(name, value);
        }

        request.RequestUri = new(await client.GetPreSignedURLAsync(presign).WaitAsync(call.Token));
        return request;
    }

    /// <returns>Null for a refusal, which the SDK's own PUT then either avoids or explains.</returns>
    private async Task<bool?> TrySendPresignedAsync(
        string key, ReadOnlyMemory<byte> content, bool onlyIfAbsent, Deadline call)
    {
        using var request = await PresignedRequestAsync(key, content, onlyIfAbsent, call);
        using var response = await ExchangeAsync(request, call);
        if (response.StatusCode == HttpStatusCode.OK && response.Headers.Contains("ETag"))
        {
            if (!isSecure && !response.Headers.Contains(CrcHeader))
            {
                leavesBodiesUnguarded = true;
            }

            return true;
        }

        if (response.StatusCode == HttpStatusCode.PreconditionFailed && onlyIfAbsent)
        {
            return false;
        }

        if (IsPassing(response.StatusCode))
        {
            throw new AmazonS3Exception("") { StatusCode = response.StatusCode };
        }

        lastPresignedFailed = true;
        return null;
    }

    private async Task<HttpResponseMessage> ExchangeAsync(HttpRequestMessage request, Deadline call)
    {
        try
        {
            return await http.SendAsync(request, call.Token);
        }
        catch (Exception e) when (e is HttpRequestException || call.HasExpired)
        {
            lastPresignedFailed = true;
            throw;
        }
    }

    /// <summary>Writes straight from the caller's memory, in steps that each count as progress.</summary>
    private sealed class Body(ReadOnlyMemory<byte> content, Deadline call) : HttpContent
    {
        protected override async Task SerializeToStreamAsync(Stream stream, TransportContext? context)
        {
            for (var at = 0; at < content.Length; at += Step)
            {
                call.Extend();
                await stream.WriteAsync(content.Slice(at, Math.Min(Step, content.Length - at)), call.Token);
            }
        }

        protected override bool TryComputeLength(out long length)
        {
            length = content.Length;
            return true;
        }
    }
}
