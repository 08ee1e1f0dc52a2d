using System.Collections.Concurrent;
using System.Globalization;
using Microsoft.AspNetCore.Http;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.MemoryS3;

/// <summary>Puts the latency and the faults in front of the bucket, and counts the traffic.</summary>
internal sealed class Server
{
    private readonly Faults faults;
    private readonly Bucket bucket;
    private readonly DirectoryBucket directoryBucket = new();
    private readonly Reserve reserve = new();
    private readonly ConcurrentDictionary<string, long> requests = new();
    private readonly Latency latency;
    private volatile Dictionary<string, string> lastPut = [];
    private long faulted;
    private long received;
    private int inFlight;

    public Server(Latency latency)
    {
        this.latency = latency;
        faults = new Faults();
        bucket = new Bucket(faults.IsArchived);
    }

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

    private static Task GiveSsoCredentialsAsync(HttpContext http) => http.Response.WriteAsJsonAsync(new
    {
        RoleCredentials = new
        {
            AccessKeyId = S3Names.SsoAccessKey,
            SecretAccessKey = "ssosecret",
            SessionToken = "ssotoken",
            Expiration = DateTimeOffset.UtcNow.AddHours(1).ToUnixTimeMilliseconds(),
        },
    });

    private async Task ServeAsync(HttpContext http, string[] path)
    {
        var key = path.ElementAtOrDefault(2) ?? "";
        if (faults.AnswerBeforeBody(http, bucket, key) is { } early)
        {
            Interlocked.Increment(ref faulted);
            await early;
            return;
        }

        var body = await ReceiveAsync(http);
        await latency.WaitAsync();
        if (faults.AnswerAfterBody(http, bucket, key, body) is { } misbehaving)
        {
            Interlocked.Increment(ref faulted);
            await misbehaving;
            return;
        }

        await (path[1] switch
        {
            "test" => bucket.AnswerAsync(http, key, body),
            S3Names.DirectoryBucket => directoryBucket.AnswerAsync(http, key, body),
            "federation" => GiveSsoCredentialsAsync(http),
            _ => Bucket.FailAsync(http, 404, "NoSuchBucket"),
        });
    }

    private async Task<Memory<byte>> ReceiveAsync(HttpContext http)
    {
        var body = reserve.Take((int)(http.Request.ContentLength ?? 0));
        await http.Request.Body.ReadExactlyAsync(body);
        Interlocked.Add(ref received, body.Length);
        requests.AddOrUpdate(http.Request.Method, 1, (_, count) => count + 1);
        if (http.Request.Method == "PUT")
        {
            lastPut = http.Request.Headers.ToDictionary(h => h.Key.ToLowerInvariant(), h => h.Value.ToString());
        }

        return body;
    }

    private Task ControlAsync(HttpContext http, string control)
    {
        switch (control.Split('/'))
        {
            case ["fault", var kind]:
                faults.Current = Enum.Parse<S3Fault>(kind, ignoreCase: true);
                break;
            case ["quota", var bytes]:
                faults.Quota = long.Parse(bytes, CultureInfo.InvariantCulture);
                break;
            case ["reserve", var mebibytes]:
                reserve.Fill(int.Parse(mebibytes, CultureInfo.InvariantCulture));
                break;
        }

        return http.Response.WriteAsJsonAsync(
            new S3Traffic(new(requests), faulted, inFlight, received, bucket.Bytes, lastPut));
    }
}
