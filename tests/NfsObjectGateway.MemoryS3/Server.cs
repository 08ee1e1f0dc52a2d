using System.Collections.Concurrent;
using System.Globalization;
using Microsoft.AspNetCore.Http;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.MemoryS3;

/// <summary>Puts the distance and the faults in front of the bucket, and counts the traffic.</summary>
internal sealed class Server
{
    private readonly Faults faults;
    private readonly Bucket bucket;
    private readonly DirectoryBucket directoryBucket;
    private readonly Reserve reserve = new();
    private readonly ConcurrentDictionary<string, long> requests = new();
    private readonly ConcurrentDictionary<string, bool> unanswered = new();
    private readonly Link link;
    private volatile Dictionary<string, string> lastPut = [];
    private long faulted;
    private long received;
    private long sent;
    private long repeats;
    private int inFlight;

    public Server(Link link)
    {
        this.link = link;
        faults = new Faults();
        bucket = new Bucket(link, faults.IsArchived);
        directoryBucket = new DirectoryBucket(link);
    }

    public async Task AnswerAsync(HttpContext http)
    {
        var path = http.Request.Path.Value!.Split('/', 3);
        if (path is [_, "-", var control])
        {
            await ControlAsync(http, control);
            return;
        }

        var request = $"{http.Request.Method} {http.Request.Path} {http.Request.Headers.Range}";
        var isRepeat = !unanswered.TryAdd(request, true);
        Interlocked.Add(ref repeats, isRepeat ? 1 : 0);
        Interlocked.Increment(ref inFlight);
        try
        {
            await ServeAsync(http, path);
            Interlocked.Add(ref sent, http.Request.Method == "GET" ? http.Response.ContentLength ?? 0 : 0);
        }
        finally
        {
            unanswered.TryRemove(request, out _);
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

        var arrived = link.Now;
        var body = await ReceiveAsync(http);
        await link.UntilAnswerAsync(arrived, body.Length);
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
            case ["distance", .. var figures]:
                var numbers = Array.ConvertAll(figures, figure => int.Parse(figure, CultureInfo.InvariantCulture));
                link.Distance = new StoreDistance(numbers[0], numbers[1], numbers[2]);
                break;
            case ["reserve", var mebibytes]:
                reserve.Fill(int.Parse(mebibytes, CultureInfo.InvariantCulture));
                break;
        }

        return http.Response.WriteAsJsonAsync(
            new S3Traffic(new(requests), faulted, repeats, inFlight, received, sent, bucket.Bytes, lastPut));
    }
}
