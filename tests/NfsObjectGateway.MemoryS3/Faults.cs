using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.MemoryS3;

/// <summary>The answers of a store that is out of order, or that has a rule of its own.</summary>
/// <remarks>Each method gives null for a request that the fault leaves alone.</remarks>
internal sealed class Faults
{
    private volatile S3Fault fault;
    private long quota = long.MaxValue;
    private long continuedListings;

    public S3Fault Current
    {
        get => fault;
        set => fault = value;
    }

    public long Quota
    {
        get => Volatile.Read(ref quota);
        set => Volatile.Write(ref quota, value);
    }

    public bool IsArchived(string key) =>
        fault == S3Fault.Archives && key.Contains("/archive/", StringComparison.Ordinal);

    public Task? AnswerBeforeBody(HttpContext http, Bucket bucket, string key)
    {
        if (http.Request.Method != "PUT")
        {
            return null;
        }

        var isPresigned = http.Request.Query.ContainsKey("X-Amz-Signature");
        switch (fault)
        {
            case S3Fault.DeniesPutsEarly:
            case S3Fault.RefusesPresignedEarly when isPresigned:
                return FailAndCloseAsync(http, 403, "AccessDenied");
            case S3Fault.ChecksConditionsEarly when http.Request.Headers.IfNoneMatch == "*" && bucket.Holds(key):
                return FailAndCloseAsync(http, 412, "PreconditionFailed");
            case S3Fault.DropsPresigned when isPresigned:
                http.Abort();
                return Task.CompletedTask;
            default:
                return null;
        }
    }

    public Task? AnswerAfterBody(HttpContext http, Bucket bucket, string key, Memory<byte> body) =>
        BreakDown(http, bucket, key, body) ?? http.Request.Method switch
        {
            "PUT" => RefusePut(http, bucket, body),
            "GET" => RefuseGet(http, key),
            "POST" => RefuseBatchDelete(http),
            _ => null,
        };

    private static Task FailAndCloseAsync(HttpContext http, int status, string code)
    {
        // Kestrel would otherwise read the body to its end before it closes.
        http.Features.GetRequiredFeature<IHttpMaxRequestBodySizeFeature>().MaxRequestBodySize = 0;
        http.Response.Headers.Connection = "close";
        return Bucket.FailAsync(http, status, code);
    }

    private Task? RefusePut(HttpContext http, Bucket bucket, Memory<byte> body)
    {
        if (Quota < long.MaxValue && bucket.Bytes + body.Length > Quota)
        {
            return Bucket.FailAsync(http, 403, "QuotaExceeded");
        }

        var headers = http.Request.Headers;
        var hasMd5 = headers.ContentMD5.Count > 0;
        var hasCrc = headers.ContainsKey(Bucket.CrcHeader);
        return fault switch
        {
            S3Fault.Conflict => Bucket.FailAsync(http, 409, "ConditionalRequestConflict"),
            S3Fault.RejectsConditions when headers.IfNoneMatch.Count > 0 =>
                Bucket.FailAsync(http, 501, "NotImplemented"),
            S3Fault.ObjectLock when !hasMd5 && !hasCrc => Bucket.FailAsync(
                http, 400, "InvalidRequest", "Content-MD5 OR x-amz-checksum- HTTP header is required"),
            S3Fault.PutNeedsMd5 when !hasMd5 => Bucket.FailAsync(http, 400, "MissingContentMD5"),
            S3Fault.WantsAes256 when headers["x-amz-server-side-encryption"] != "AES256" =>
                Bucket.FailAsync(http, 403, "AccessDenied"),
            _ => null,
        };
    }

    private Task? RefuseGet(HttpContext http, string key)
    {
        if (IsArchived(key))
        {
            return Bucket.FailAsync(http, 403, "InvalidObjectState");
        }

        if (fault == S3Fault.ThrottlesListings
            && http.Request.Query.ContainsKey("continuation-token")
            && Interlocked.Increment(ref continuedListings) % 2 == 1)
        {
            return Bucket.FailAsync(http, 503, "SlowDown");
        }

        return null;
    }

    private Task? RefuseBatchDelete(HttpContext http) => fault switch
    {
        S3Fault.DeleteNeedsMd5 when http.Request.Headers.ContentMD5.Count == 0 =>
            Bucket.FailAsync(http, 400, "MissingContentMD5"),
        S3Fault.RejectsBatchDeletes => Bucket.FailAsync(http, 400, "InvalidArgument"),
        _ => null,
    };

    private Task? BreakDown(HttpContext http, Bucket bucket, string key, Memory<byte> body)
    {
        var headers = http.Request.Headers;
        switch (fault)
        {
            case S3Fault.Silent:
                return Task.Delay(Timeout.Infinite, http.RequestAborted);
            case S3Fault.Busy:
                return Bucket.FailAsync(http, 503, "SlowDown");
            case S3Fault.Denied:
                return Bucket.FailAsync(http, 403, "AccessDenied");
            case S3Fault.LostReply when http.Request.Method == "PUT" && bucket.TryAdd(key, body):
                http.Abort();
                return Task.CompletedTask;
            case S3Fault.IgnoresConditions when headers.Remove("If-None-Match"):
            case S3Fault.IgnoresChecksums when headers.Remove(Bucket.CrcHeader):
            case S3Fault.IgnoresRanges when headers.Remove("Range"):
                return bucket.AnswerAsync(http, key, body);
            case S3Fault.RejectsChecksums when headers.ContainsKey(Bucket.CrcHeader):
                return Bucket.FailAsync(http, 400, "InvalidArgument");
            case S3Fault.CutsBodies when http.Request.Method == "GET":
                http.Response.StatusCode = headers.Range.Count > 0 ? 206 : 200;
                http.Response.ContentLength = 100;
                http.Response.Headers.ETag = Bucket.ETag;
                return http.Response.WriteAsync("cut");
            case S3Fault.WebPage or S3Fault.MissingPage:
                http.Response.StatusCode = fault == S3Fault.WebPage ? 200 : 404;
                http.Response.ContentType = "text/html";
                return http.Response.WriteAsync("<html><body>Not a store</body></html>");
            default:
                return null;
        }
    }
}
