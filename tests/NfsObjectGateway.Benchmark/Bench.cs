using System.Diagnostics;
using System.Globalization;
using System.Text.RegularExpressions;

namespace NfsObjectGateway.Benchmark;

/// <summary>What <c>nfs-load</c> measured.</summary>
internal sealed record Load(double Rate, double MedianMs);

/// <summary>A directory that <c>nfs-load</c> can work in.</summary>
internal sealed record Target(string Url)
{
    public static Target Of(Gateway gateway, string path = "/") =>
        new($"nfs://127.0.0.1{path}?nfsport={gateway.Nfs.Port}&mountport={gateway.Nfs.Port}");
}

/// <summary>What is measured, and at what size.</summary>
internal sealed record Setup(int LatencyMs, int FileMebibytes, string[] GatewayFlags)
{
    public string Executable { get; init; } = Gateway.Program;

    public bool RunsGanesha { get; init; } = true;
}

/// <summary>The servers, which last for all rounds, and the load generator.</summary>
internal sealed class Bench(MemoryS3Server s3, Setup setup) : IAsyncDisposable
{
    public const int GaneshaPort = 2049;

    private const int WarmUpSeconds = 3;

    private readonly Scratch scratch = new();
    private readonly Dictionary<string, Gateway> gateways = [];
    private readonly HashSet<Target> filled = [];
    private ChildProcess? ganesha;

    public MemoryS3Server S3 => s3;

    public Scratch Scratch => scratch;

    /// <summary>The directory that Ganesha serves.</summary>
    public string Export => scratch["export"];

    /// <summary>The length of a timed run in the current round.</summary>
    public int Seconds { get; private set; }

    public int FileMebibytes => setup.FileMebibytes;

    public bool RunsGanesha => setup.RunsGanesha;

    public Target Ganesha =>
        new($"nfs://127.0.0.1{Export}?nfsport={GaneshaPort}&mountport={GaneshaPort + 1}");

    public long PeakMemory => gateways.Values.Max(g => Process.GetProcessById(g.Process.Id).PeakWorkingSet64);

    public static async Task<Bench> StartAsync(Setup setup)
    {
        var bench = new Bench(await MemoryS3Server.StartAsync(setup.LatencyMs), setup);
        await bench.PrepareAsync();
        return bench;
    }

    /// <summary>A gateway of the build under test, which the caller starts and disposes of.</summary>
    public Gateway NewGateway(string volume, params string[] flags) =>
        new([.. s3.Arguments(volume), .. flags]) { Executable = setup.Executable };

    /// <summary>The gateway of a volume, which the first call starts.</summary>
    public async Task<Gateway> GatewayAsync(string volume = "default", params string[] flags)
    {
        if (!gateways.TryGetValue(volume, out var gateway))
        {
            gateway = NewGateway(volume, [.. flags, .. setup.GatewayFlags]);
            gateways.Add(volume, gateway);
            await gateway.ServeAsync();
        }

        return gateway;
    }

    /// <param name="round">Round 0 lets the runtime compile the hot code. It is short, and does not count.</param>
    public Task<Trial> RunAsync(Workload workload, int round, int seconds)
    {
        Seconds = round == 0 ? Math.Min(WarmUpSeconds, seconds) : seconds;
        return workload.RunAsync(this);
    }

    public async Task<Load> LoadAsync(Target target, string workload, int clients)
    {
        var line = await LoadCommand(target, workload, clients).OutputAsync(TimeSpan.FromMinutes(10));
        double Figure(string name) =>
            double.Parse(Regex.Match(line, $"{name}=([0-9.]+)").Groups[1].Value, CultureInfo.InvariantCulture);

        return new(Figure("rate"), Figure("p50_ms"));
    }

    /// <summary>Makes the files that the reading workloads use, and reads them into the server's cache.</summary>
    public async Task FillAsync(Target target, int clients)
    {
        if (filled.Add(target))
        {
            await LoadAsync(target, "write", clients);
        }

        await LoadAsync(target, "read", clients);
    }

    /// <summary>Lets one run's writing end before the next is timed.</summary>
    public async Task SettleAsync()
    {
        foreach (var gateway in gateways.Values)
        {
            await Rig.UntilAsync("it had uploaded", async () => await gateway.MetricAsync("nfsgw_pending_bytes") == 0);
        }

        await new Launch("sync", "--file-system", scratch.Root).OutputAsync();
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var server in new IAsyncDisposable?[] { ganesha }.Concat(gateways.Values).Append(s3))
        {
            await (server?.DisposeAsync() ?? default);
        }

        scratch.Dispose();
    }

    private async Task PrepareAsync()
    {
        await new Launch("cc", "-O2", "-pthread", Rig.Script("nfs-load.c"), "-lnfs", "-o", scratch["nfs-load"])
            .OutputAsync();
        if (!RunsGanesha)
        {
            return;
        }

        Directory.CreateDirectory(Export);
        ganesha = new Launch(Rig.Script("ganesha"), Export, $"{GaneshaPort}").Start();
        await ganesha.UntilAsync("Ganesha answered", async () =>
            (await new Launch("rpcinfo", "-T", "tcp", "-a", "127.0.0.1.8.1", "100003", "3").RunAsync()).Status == 0);
    }

    private Launch LoadCommand(Target target, string workload, int clients) =>
        new(scratch["nfs-load"], target.Url, workload, $"{clients}", $"{Seconds}", $"{FileMebibytes}");
}
