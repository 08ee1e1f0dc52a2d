using System.Net;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>The real <c>nfs-gateway serve</c>, with a data directory and ports that outlive its restarts.</summary>
/// <remarks>A test project that uses this references the program's project.</remarks>
internal sealed class Gateway : IAsyncDisposable
{
    private readonly Scratch scratch = new();
    private readonly Network network;
    private ChildProcess? process;

    /// <summary>Prepares a gateway without starting it.</summary>
    /// <param name="arguments">Without <c>--store</c>, it gets a directory store of its own.</param>
    /// <param name="network">In a private one, it listens on port 2049 and lets the guests in.</param>
    public Gateway(IEnumerable<string> arguments, Network? network = null)
    {
        this.network = network ?? Network.Loopback;
        Arguments = [.. arguments];
        Default("--store", scratch["store"]);
        Default("--data-dir", scratch["data"]);
        Default("--listen", this.network.IsPrivate ? "0.0.0.0:2049" : $"127.0.0.1:{Rig.ClaimPort()}");
        Default("--http", $"127.0.0.1:{Rig.ClaimPort()}");
        if (this.network.IsPrivate)
        {
            Default("--allow", "192.0.2.0/24");
        }

        Http = this.network.Http(new($"http://{ValueOf("--http")}"));
    }

    public static string Program => Rig.Built("nfs-gateway");

    public string Executable { get; init; } = Program;

    public List<string> Arguments { get; }

    public Dictionary<string, string?> Environment { get; } = CleanEnvironment();

    public IPEndPoint Nfs => IPEndPoint.Parse(ValueOf("--listen").Replace("0.0.0.0", "127.0.0.1"));

    public string DataDirectory => ValueOf("--data-dir");

    public HttpClient Http { get; }

    /// <summary>The latest run.</summary>
    public ChildProcess Process => process ?? throw new InvalidOperationException("The gateway was never started.");

    public static Task<Gateway> StartAsync(params string[] arguments) => StartAsync(Network.Loopback, arguments);

    public static async Task<Gateway> StartAsync(Network network, params string[] arguments)
    {
        var gateway = new Gateway(arguments, network);
        try
        {
            await gateway.ServeAsync();
            return gateway;
        }
        catch
        {
            await gateway.DisposeAsync();
            throw;
        }
    }

    /// <summary>Test keys, and nothing of the caller's own AWS account or gateway settings.</summary>
    public static Dictionary<string, string?> CleanEnvironment()
    {
        var environment = System.Environment.GetEnvironmentVariables().Keys.Cast<string>()
            .Where(name => name.Split('_')[0] is "AWS" or "NFSGW")
            .ToDictionary(name => name, string? (_) => null);
        environment["AWS_ACCESS_KEY_ID"] = S3Server.AccessKey;
        environment["AWS_SECRET_ACCESS_KEY"] = S3Server.SecretKey;
        environment["AWS_EC2_METADATA_DISABLED"] = "true";
        environment["AWS_CONFIG_FILE"] = "/dev/null";
        environment["AWS_SHARED_CREDENTIALS_FILE"] = "/dev/null";
        environment["XDG_CACHE_HOME"] = Path.Combine(Rig.Repository, "artifacts", "cache");
        environment["NO_PROXY"] = "127.0.0.1";

        // A killed runtime would leave its debugger sockets in /tmp.
        environment["DOTNET_EnableDiagnostics"] = "0";
        return environment;
    }

    /// <summary>Gives a flag a value for the runs to come, in place of any that it had.</summary>
    public void Set(string flag, string value)
    {
        Default(flag, value);
        Arguments[Arguments.IndexOf(flag) + 1] = value;
    }

    /// <summary>Starts the gateway, or starts it again, and waits until it is ready.</summary>
    public Task ServeAsync(params string[] more) => Launch(more).UntilAsync("it was ready", IsReadyAsync);

    /// <summary>Starts the gateway without waiting.</summary>
    public ChildProcess Launch(params string[] more) => process is { HasExited: false }
        ? throw new InvalidOperationException("The gateway is running.")
        : process = Command(["serve", .. Arguments, .. more]).Start();

    /// <summary>Runs a command, such as <c>status</c>, on this gateway's data directory.</summary>
    public Task<Ending> AskAsync(params string[] words) => Command([.. words, "--data-dir", DataDirectory]).RunAsync();

    public Launch Command(params string[] words) =>
        network.Enter(new([Executable, .. words]) { Environment = Environment });

    public Task<bool> IsReadyAsync() => Rig.AnswersAsync(Http, "/readyz");

    /// <summary>Sums the series of a metric whose labels hold all the given parts.</summary>
    public async Task<double> MetricAsync(string name, params string[] labels)
    {
        var series = (await Http.GetStringAsync("/metrics")).Split('\n')
            .Where(line => line.Split('{', ' ')[0] == name && labels.All(line.Contains))
            .Select(line => line[Math.Max(line.LastIndexOf('}'), 0)..].Split(' ')[1])
            .ToList();
        return series.Count > 0
            ? series.Sum(double.Parse)
            : throw new InvalidOperationException($"There is no series {name} {string.Join(',', labels)}.");
    }

    public Task<Ending> KillAsync() => EndAsync("KILL");

    public Task<Ending> StopAsync() => EndAsync("TERM");

    /// <summary>Kills the gateway and destroys its disk.</summary>
    public async Task DestroyAsync()
    {
        await KillAsync();
        Directory.Delete(DataDirectory, recursive: true);
    }

    public async ValueTask DisposeAsync()
    {
        if (process is not null)
        {
            await process.DisposeAsync();
        }

        Http.Dispose();
        scratch.Dispose();
    }

    private async Task<Ending> EndAsync(string signal)
    {
        await Process.SignalAsync(signal);
        return await Process.EndAsync();
    }

    private string ValueOf(string flag) => Arguments[Arguments.IndexOf(flag) + 1];

    private void Default(string flag, string value)
    {
        if (!Arguments.Contains(flag))
        {
            Arguments.AddRange([flag, value]);
        }
    }
}
