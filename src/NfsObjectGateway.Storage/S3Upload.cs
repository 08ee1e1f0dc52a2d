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
/// a URL that the SDK presigns, with a CRC. That stops if the store refuses it, or if nothing would guard the body:
/// no TLS, and no sign that the store checked the CRC.
/// </remarks>
internal sealed class S3Upload(AmazonS3Client client, HttpClient http, S3Options options)
{
    public const int Step = 256 * 1024;

    private const string CrcHeader = "x-amz-checksum-crc32";

    private readonly bool isSecure = client.Config.ServiceURL?.StartsWith("http:", StringComparison.Ordinal) != true;
    private volatile bool presigns = true;

    /// <returns>False if the key had to be free and was not.</returns>
    public async Task<bool> SendAsync(string key, ReadOnlyMemory<byte> content, bool onlyIfAbsent, Deadline call)
    {
        if (!presigns || content.Length <= Step)
        {
            return await SendSignedAsync(key, content, onlyIfAbsent, call);
        }

        if (await TrySendPresignedAsync(key, content, onlyIfAbsent, call) is { } written)
        {
            return written;
        }

        written = await SendSignedAsync(key, content, onlyIfAbsent, call);
        presigns = false;
        return written;
    }

    private static string Crc(ReadOnlySpan<byte> content)
    {
        Span<byte> crc = stackalloc byte[sizeof(uint)];
        BinaryPrimitives.WriteUInt32BigEndian(crc, Crc32.HashToUInt32(content));
        return Convert.ToBase64String(crc);
    }

    private Dictionary<string, string> Headers(bool onlyIfAbsent) => new (string Name, string? Value)[]
    {
        ("If-None-Match", onlyIfAbsent ? "*" : null),
        ("x-amz-storage-class", options.StorageClass),
        ("x-amz-server-side-encryption", options.KmsKey is null ? null : "aws:kms"),
        ("x-amz-server-side-encryption-aws-kms-key-id", options.KmsKey),
    }.Where(header => header.Value is not null).ToDictionary(header => header.Name, header => header.Value!);

    private async Task<bool> SendSignedAsync(string key, ReadOnlyMemory<byte> content, bool onlyIfAbsent, Deadline call)
    {
        var bytes = MemoryMarshal.TryGetArray(content, out var segment) ? segment : content.ToArray();
        var request = new PutObjectRequest
        {
            BucketName = options.Bucket,
            Key = key,
            InputStream = new WatchedStream(new MemoryStream(bytes.Array!, bytes.Offset, bytes.Count, false), call),
            ContentType = "application/octet-stream",
            UseChunkEncoding = false,
            DisableDefaultChecksumValidation = true,
        };
        foreach (var (name, value) in Headers(onlyIfAbsent))
        {
            request.Headers[name] = value;
        }

        try
        {
            var response = await client.PutObjectAsync(request, call.Token);
            return response.ETag is null ? throw S3Failures.NotAStore() : true;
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

    /// <returns>Null for a refusal, which the SDK's own PUT then either avoids or explains.</returns>
    private async Task<bool?> TrySendPresignedAsync(
        string key, ReadOnlyMemory<byte> content, bool onlyIfAbsent, Deadline call)
    {
        var presign = new GetPreSignedUrlRequest
        {
            BucketName = options.Bucket,
            Key = key,
            Verb = HttpVerb.PUT,
            Protocol = isSecure ? Protocol.HTTPS : Protocol.HTTP,
            Expires = DateTime.UtcNow.AddMinutes(15),
        };
        using var request = new HttpRequestMessage { Method = HttpMethod.Put, Content = new Body(content, call) };
        foreach (var (name, value) in Headers(onlyIfAbsent).Append(new(CrcHeader, Crc(content.Span))))
        {
            presign.Headers[name] = value;
            request.Headers.TryAddWithoutValidation(name, value);
        }

        request.RequestUri = new(await client.GetPreSignedURLAsync(presign).WaitAsync(call.Token));
        using var response = await http.SendAsync(request, call.Token);
        switch ((int)response.StatusCode)
        {
            case 200 when response.Headers.Contains("ETag"):
                presigns &= isSecure || response.Headers.Contains(CrcHeader);
                return true;
            case 412 when onlyIfAbsent:
                return false;
            case 408 or 409 or 429 or 500 or > 501:
                throw new AmazonS3Exception("") { StatusCode = response.StatusCode };
            default:
                return null;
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
