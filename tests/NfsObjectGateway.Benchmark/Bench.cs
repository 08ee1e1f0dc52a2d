using System.Diagnostics;
using System.Globalization;
using System.Net;
using System.Text.RegularExpressions;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Benchmark;

/// <summary>What <c>nfs-load</c> measured.</summary>
internal sealed record Load(double Rate, double MedianMs, double P99Ms);

/// <summary>A directory that <c>nfs-load</c> can work in.</summary>
internal sealed record Target(string Url)
{
    public static Target Of(Gateway gateway, string path = "/") =>
        new($"nfs://127.0.0.1{path}?nfsport={gateway.Nfs.Port}&mountport={gateway.Nfs.Port}");

    /// <summary>A directory in the root, which is made if it is not there.</summary>
    public static async Task<Target> MakeAsync(Gateway gateway, string name)
    {
        using var client = await Nfs3Client.ConnectAsync(gateway.Nfs);
        await client.MkDirAsync((await client.MountAsync()).Value, name);
        return Of(gateway, $"/{name}");
    }
}

/// <summary>What is measured, and at what size.</summary>
internal sealed record Setup(StoreDistance Distance, int FileMebibytes, string[] GatewayFlags)
{
    public string Executable { get; init; } = Gateway.Program;

    public bool RunsGanesha { get; init; } = true;

    /// <summary>Whether s3fs and rclone are measured too, by the workloads that they can run.</summary>
    public bool RunsRivals { get; init; }

    public bool UsesHttps { get; init; }

    /// <summary>Not counting the warm-up.</summary>
    public int Rounds { get; init; }
}

/// <summary>The servers, which last for all rounds, and the load generator.</summary>
internal sealed class Bench(MemoryS3Server s3, Scratch scratch, Setup setup) : IAsyncDisposable
{
    public const int GaneshaPort = 2049;

    private const int WarmUpSeconds = 3;
    private const int WarmUpMebibytes = 64;
    private const string AuthorityFile = "authority.pem";

    private readonly Dictionary<string, Gateway> gateways = [];
    private readonly HashSet<object> prepared = [];
    private ChildProcess? ganesha;
    private int round;

    public MemoryS3Server S3 => s3;

    public Scratch Scratch => scratch;

    /// <summary>The directory that Ganesha serves.</summary>
    public string Export => scratch["export"];

    /// <summary>The length of a timed run in the current round.</summary>
    public int Seconds { get; private set; }

    public int FileMebibytes => setup.FileMebibytes;

    public bool RunsGanesha => setup.RunsGanesha;

    /// <summary>The rivals are compiled ahead of time, so they need no round to warm up.</summary>
    public bool RunsRivals => setup.RunsRivals && round > 0;

    public StoreDistance Distance => setup.Distance;

    /// <summary>The PEM file that vouches for the store, or null if it speaks plain HTTP.</summary>
    public string? Authority => setup.UsesHttps ? scratch[AuthorityFile] : null;

    public Target Ganesha =>
        new($"nfs://127.0.0.1{Export}?nfsport={GaneshaPort}&mountport={GaneshaPort + 1}");

    public long PeakMemory => gateways.Values
        .Select(gateway => Process.GetProcessById(gateway.Process.Id).PeakWorkingSet64)
        .DefaultIfEmpty()
        .Max();

    public static async Task<Bench> StartAsync(Setup setup)
    {
        var scratch = new Scratch();
        var authority = PrivateAuthority.Create(scratch, IPAddress.Loopback);
        scratch.Write(AuthorityFile, authority.Bundle);
        var s3 = await MemoryS3Server.StartAsync(certificate: setup.UsesHttps ? authority.ServerCertificate : null);
        await s3.SetDistanceAsync(setup.Distance);
        var bench = new Bench(s3, scratch, setup);
        await bench.PrepareAsync();
        return bench;
    }

    /// <summary>A gateway of the build under test, which the caller starts and disposes of.</summary>
    public Gateway NewGateway(string volume, params string[] flags) => new([.. s3.Arguments(volume), .. flags])
    {
        Executable = setup.Executable,
        Environment = { ["SSL_CERT_FILE"] = Authority },
    };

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

    /// <summary>A gateway that has run for a while, and for each round a new file that is not in its cache.</summary>
    public async Task<(Gateway Gateway, Target Directory)> UnreadFileAsync(string volume, int mebibytes)
    {
        var gateway = await GatewayAsync(volume);
        await OnceAsync(gateway, () => ColdAsync(volume, async _ =>
        {
            for (var each = 0; each <= setup.Rounds; each++)
            {
                await LoadAsync(await Target.MakeAsync(gateway, $"round-{each}"), "write", 1, mebibytes);
            }
        }));
        await SettleForStreamAsync();
        return (gateway, Target.Of(gateway, $"/round-{round}"));
    }

    /// <summary>A gateway that has just started with an empty cache, and a directory that it has not read.</summary>
    /// <param name="fill">Writes the directory's files, on the first call only.</param>
    public async Task<(Gateway Gateway, Target Directory)> ColdAsync(
        string volume, Func<Target, Task> fill, params string[] flags)
    {
        const int Clients = 4;
        var gateway = await GatewayAsync(volume, flags);
        var (warmUp, timed) = (await Target.MakeAsync(gateway, "warm-up"), await Target.MakeAsync(gateway, "timed"));
        await s3.SetDistanceAsync(new(0));
        await OnceAsync(warmUp, () => LoadAsync(warmUp, "write", Clients, WarmUpMebibytes));
        await OnceAsync(timed, () => fill(timed));
        await gateway.StopAsync();
        Directory.Delete(Path.Combine(gateway.DataDirectory, "cache"), recursive: true);
        await gateway.ServeAsync();

        // The cache must be cold, but not the code.
        await s3.SetDistanceAsync(setup.Distance);
        await LoadAsync(warmUp, "read", Clients, WarmUpMebibytes);
        await LoadAsync(warmUp, "read", Clients, WarmUpMebibytes);
        await SettleAsync();
        return (gateway, timed);
    }

    /// <param name="round">Round 0 lets the runtime compile the hot code. It is short, and does not count.</param>
    public Task<Trial> RunAsync(Workload workload, int round, int seconds)
    {
        this.round = round;
        Seconds = round == 0 ? Math.Min(WarmUpSeconds, seconds) : seconds;
        return workload.RunAsync(this);
    }

    /// <param name="mebibytes">The size of each file, if it is not the usual one.</param>
    public async Task<Load> LoadAsync(Target target, string workload, int clients, int? mebibytes = null)
    {
        var load = new Launch(
            scratch["nfs-load"], target.Url, workload, $"{clients}", $"{Seconds}", $"{mebibytes ?? FileMebibytes}");
        var line = await load.OutputAsync(TimeSpan.FromMinutes(10));
        double Figure(string name) =>
            double.Parse(Regex.Match(line, $"{name}=([0-9.]+)").Groups[1].Value, CultureInfo.InvariantCulture);

        return new(Figure("rate"), Figure("p50_ms"), Figure("p99_ms"));
    }

    /// <summary>Prepares something, unless an earlier round has.</summary>
    public Task OnceAsync(object subject, Func<Task> prepare) => prepared.Add(subject) ? prepare() : Task.CompletedTask;

    /// <summary>Makes the files that the reading workloads use, and reads them into the server's cache.</summary>
    public async Task FillAsync(Target target, int clients)
    {
        await OnceAsync(target, () => LoadAsync(target, "write", clients));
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

    /// <summary>Also leaves the kernel free pages that have just been used.</summary>
    /// <remarks>
    /// A virtual machine gives idle pages back to its host, and the first touch of one then costs more than all else
    /// that a stream does with it. Without this, a figure would tell mostly how long the machine had been idle.
    /// </remarks>
    public async Task SettleForStreamAsync()
    {
        await SettleAsync();
        await new Launch("dd", "if=/dev/zero", "of=/dev/null", "bs=1536M", "count=1", "iflag=fullblock").OutputAsync();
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
}
