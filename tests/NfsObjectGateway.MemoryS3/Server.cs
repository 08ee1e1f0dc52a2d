using System.Collections.Concurrent;
using System.Globalization;
using Microsoft.AspNetCore.Http;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.MemoryS3;

/// <summary>Puts the latency and the faults in front of the bucket, and counts the traffic.</summary>
internal sealed class Server(Latency latency)
{
    private readonly Bucket bucket = new();
    private readonly Reserve reserve = new();
    private readonly ConcurrentDictionary<string, long> requests = new();
    private volatile S3Fault fault;
    private volatile Dictionary<string, string> lastPut = [];
    private long quota = long.MaxValue;
    private long faulted;
    private long received;
    private int inFlight;

    public async Task AnswerAsync(HttpContext http)
    {
        var path = http.Request.Path.Value!.Split('/', 3);
        if (path is [_, "-", var control])
        {
            await ControlAsync(http, control);
            return;
        }

        Interlocked.Increment(ref inFlight);
        try
        {
            await ServeAsync(http, path);
        }
        finally
        {
            Interlocked.Decrement(ref inFlight);
        }
    }

    private async Task ServeAsync(HttpContext http, string[] path)
    {
        var body = reserve.Take((int)(http.Request.ContentLength ?? 0));
        await http.Request.Body.ReadExactlyAsync(body);
        Interlocked.Add(ref received, body.Length);
        requests.AddOrUpdate(http.Request.Method, 1, (_, count) => count + 1);
        if (http.Request.Method == "PUT")
        {
            lastPut = http.Request.Headers.ToDictionary(h => h.Key.ToLowerInvariant(), h => h.Value.ToString());
        }

        await latency.WaitAsync();
        var key = path.ElementAtOrDefault(2) ?? "";
        if (Misbehave(http, key, body) is { } misbehaving)
        {
            Interlocked.Increment(ref faulted);
            await misbehaving;
        }
        else if (path[1] == "test")
        {
            await bucket.AnswerAsync(http, key, body);
        }
        else
        {
            await Bucket.FailAsync(http, 404, "NoSuchBucket");
        }
    }

    private Task ControlAsync(HttpContext http, string control)
    {
        if (control.Split('/') is ["fault", var kind])
        {
            fault = Enum.Parse<S3Fault>(kind, ignoreCase: true);
        }
        else if (control.Split('/') is ["quota", var bytes])
        {
            Volatile.Write(ref quota, long.Parse(bytes, CultureInfo.InvariantCulture));
        }
        else if (control.Split('/') is ["reserve", var mebibytes])
        {
            reserve.Fill(int.Parse(mebibytes, CultureInfo.InvariantCulture));
        }

        return http.Response.WriteAsJsonAsync(
            new S3Traffic(new(requests), faulted, inFlight, received, bucket.Bytes, lastPut));
    }

    private Task? Misbehave(HttpContext http, string key, Memory<byte> body)
    {
        var headers = http.Request.Headers;
        var isPut = http.Request.Method == "PUT";
        if (isPut && Volatile.Read(ref quota) is < long.MaxValue and var most && bucket.Bytes + body.Length > most)
        {
            return Bucket.FailAsync(http, 403, "QuotaExceeded");
        }

        switch (fault)
        {
            case S3Fault.Silent:
                return Task.Delay(Timeout.Infinite, http.RequestAborted);
            case S3Fault.Busy:
                return Bucket.FailAsync(http, 503, "SlowDown");
            case S3Fault.Denied:
                return Bucket.FailAsync(http, 403, "AccessDenied");
            case S3Fault.Conflict when isPut:
                return Bucket.FailAsync(http, 409, "ConditionalRequestConflict");
            case S3Fault.LostReply when isPut && bucket.TryAdd(key, body):
                http.Abort();
                return Task.CompletedTask;
            case S3Fault.IgnoresConditions when headers.Remove("If-None-Match"):
            case S3Fault.IgnoresChecksums when headers.Remove(Bucket.CrcHeader):
            case S3Fault.IgnoresRanges when headers.Remove("Range"):
                return bucket.AnswerAsync(http, key, body);
            case S3Fault.RejectsConditions when headers.IfNoneMatch.Count > 0:
                return Bucket.FailAsync(http, 501, "NotImplemented");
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
