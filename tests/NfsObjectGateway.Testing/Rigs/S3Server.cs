using System.Net.Http.Json;
using System.Text.Json.Nodes;
using Amazon.Runtime;
using Amazon.S3;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>An S3 server on loopback with one bucket.</summary>
internal abstract class S3Server(Uri endpoint) : IAsyncDisposable
{
    public const string Bucket = "test";
    public const string AccessKey = "testaccesskey";
    public const string SecretKey = "testsecretkey";

    public Uri Endpoint { get; } = endpoint;

    /// <summary>The gateway's arguments for a volume here.</summary>
    public string[] Arguments(string prefix = "volume") =>
        ["--store", $"s3://{Bucket}/{prefix}", "--endpoint", Endpoint.OriginalString];

    public S3Options Options(string prefix = "volume") => new()
    {
        Bucket = Bucket,
        Prefix = prefix,
        Endpoint = Endpoint,
        Region = "us-east-1",
        AccessKey = new(AccessKey, SecretKey),
        Timeout = Rig.Patience,
    };

    public abstract ValueTask DisposeAsync();
}

/// <summary>A real S3 server: Ceph's radosgw.</summary>
internal sealed class Ceph : S3Server
{
    private readonly Scratch scratch = new();

    private Ceph(int port)
        : base(new($"http://127.0.0.1:{port}"))
    {
    }

    public static async Task<Ceph> StartAsync()
    {
        Rig.Require("radosgw", "ceph-mon", "ceph-osd", "curl");
        var ceph = new Ceph(Rig.ClaimPort());
        await ceph.RunAsync("start", $"{ceph.Endpoint.Port}");
        return ceph;
    }

    /// <summary>Adds a user with no rights, whose access key is its name. The secret key is the usual one.</summary>
    public Task AddUserAsync(string name) => RunAsync("user", name);

    /// <summary>Gives a user an IAM policy. Ceph takes it on the bucket, where it needs to name the user.</summary>
    public async Task AllowAsync(string policy, string user)
    {
        var parsed = JsonNode.Parse(policy)!;
        parsed["Version"] = "2012-10-17";
        foreach (var statement in parsed["Statement"]!.AsArray())
        {
            statement!["Principal"] = new JsonObject { ["AWS"] = $"arn:aws:iam:::user/{user}" };
        }

        using var owner = new AmazonS3Client(
            new BasicAWSCredentials(AccessKey, SecretKey),
            new AmazonS3Config { ServiceURL = Endpoint.AbsoluteUri, ForcePathStyle = true });
        await owner.PutBucketPolicyAsync(Bucket, parsed.ToJsonString());
    }

    public override async ValueTask DisposeAsync()
    {
        await RunAsync("stop");
        scratch.Dispose();
    }

    private Task<string> RunAsync(string verb, params string[] arguments) =>
        new Launch([Rig.Script("ceph-s3"), verb, scratch.Root, .. arguments]).OutputAsync();
}

/// <summary>
/// A Ceph that starts when a test first asks for it, so that only those tests are skipped without it.
/// </summary>
public sealed class SharedCeph : IAsyncDisposable
{
    private readonly Lazy<Task<Ceph>> ceph = new(Ceph.StartAsync);

    public async ValueTask DisposeAsync()
    {
        if (ceph.IsValueCreated && ceph.Value.IsCompletedSuccessfully)
        {
            await (await ceph.Value).DisposeAsync();
        }
    }

    internal Task<Ceph> GetAsync() => ceph.Value;
}

/// <summary>The <c>memory-s3</c> program: fast, with a chosen latency and faults.</summary>
internal sealed class MemoryS3Server : S3Server
{
    private readonly ChildProcess process;
    private readonly HttpClient control;

    private MemoryS3Server(Uri endpoint, ChildProcess process, Network network)
        : base(endpoint)
    {
        this.process = process;
        var isSecure = endpoint.Scheme == Uri.UriSchemeHttps;
        control = network.Http(isSecure ? new($"http://127.0.0.1:{endpoint.Port + 1}") : endpoint);
    }

    /// <param name="certificate">A PKCS #12 file, to serve HTTPS.</param>
    public static async Task<MemoryS3Server> StartAsync(
        int latencyMs = 0, Network? network = null, string? certificate = null)
    {
        network ??= Network.Loopback;
        var port = Rig.ClaimPort();
        string[] tls = certificate is null ? [] : [certificate];
        var process = network.Enter(new([Rig.Built("memory-s3"), $"{port}", $"{latencyMs}", .. tls])).Start();
        await process.UntilPrintedAsync("ready");
        return new(new($"{(certificate is null ? "http" : "https")}://127.0.0.1:{port}"), process, network);
    }

    public async Task SetFaultAsync(S3Fault fault) =>
        (await control.PutAsync($"/-/fault/{fault}", null)).EnsureSuccessStatusCode();

    /// <summary>Refuses, as Ceph does, a PUT after which the bucket would hold more than this.</summary>
    public async Task SetQuotaAsync(long bytes) =>
        (await control.PutAsync($"/-/quota/{bytes}", null)).EnsureSuccessStatusCode();

    public async Task SetDistanceAsync(StoreDistance distance)
    {
        var route = $"/-/distance/{distance.LatencyMs}/{distance.MebibytesPerSecond}/{distance.LateOneIn}";
        (await control.PutAsync(route, null)).EnsureSuccessStatusCode();
    }

    public async Task ReserveAsync(int mebibytes) =>
        (await control.PutAsync($"/-/reserve/{mebibytes}", null)).EnsureSuccessStatusCode();

    public async Task<S3Traffic> TrafficAsync() => (await control.GetFromJsonAsync<S3Traffic>("/-/traffic"))!;

    public override ValueTask DisposeAsync()
    {
        control.Dispose();
        return process.DisposeAsync();
    }
}
