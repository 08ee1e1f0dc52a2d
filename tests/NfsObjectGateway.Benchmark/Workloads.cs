using System.Diagnostics;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Benchmark;

internal static class Workloads
{
    public const string Ganesha = "Ganesha";

    private const int RawGetsAtOnce = 16;

    /// <summary>Those that <c>nfs-load</c> runs over NFSv3.</summary>
    public static IReadOnlyList<Workload> Basic { get; } =
    [
        new("stat", "stat, 4 clients", "/s", Ganesha, bench => BesideGaneshaAsync(bench, "stat", 4)),
        new("randread", "4 KiB reads, 4 clients, cached", "/s", Ganesha, b => BesideGaneshaAsync(b, "randread", 4)),
        new("read", "1 MiB reads, 4 clients, cached", " MiB/s", Ganesha, bench => BesideGaneshaAsync(bench, "read", 4)),
        new("write", "1 MiB writes and COMMIT, 4 clients", " MiB/s", Ganesha, b => BesideGaneshaAsync(b, "write", 4)),
        new("touch", "empty files, 16 clients", "/s", Ganesha, bench => BesideGaneshaAsync(bench, "touch", 16)),
        new("smallfile-disk", "small files, 16 clients, durability disk", "/s", Ganesha, async bench =>
            await BesideGaneshaAsync(bench, "smallfile", 16, await bench.GatewayAsync("disk", "--durability", "disk"))),
        new("smallfile-1", "a small file, 1 client, median", " ms", null, OneSmallFileAsync),
        new("smallfile-64", "small files, 64 clients", "/s", null, ManySmallFilesAsync),
        new("smallfile-busy", "a small file beside a streaming writer, median", " ms", null, BesideStreamAsync),
        new("read-cold", "1 MiB reads, 1 client, empty cache", " MiB/s", "raw GETs", ColdReadAsync),
    ];

    public static IReadOnlyList<Workload> All { get; } =
    [
        .. Basic,
        .. FeatureCosts.All,
        .. KerberosCosts.All,
        new("connect-storm", "a first call behind 1,000 new clients, busy machine", " s", null, ConnectStorm.RunAsync),
        new("failover", "from SIGKILL until a standby serves", " s", null, bench => TakeOverAsync(bench, "KILL")),
        new("hand-over", "from SIGTERM until a standby serves", " s", null, bench => TakeOverAsync(bench, "TERM")),
        new("replica-lag", "from a COMMIT until a replica shows it", " s", null, ReplicaLagAsync),
    ];

    private static async Task<Trial> BesideGaneshaAsync(Bench bench, string load, int clients, Gateway? gateway = null)
    {
        gateway ??= await bench.GatewayAsync();
        async Task PrepareAsync(Target target)
        {
            await (load is "stat" or "randread" or "read" ? bench.FillAsync(target, clients) : Task.CompletedTask);
            await (load == "write" ? bench.SettleForStreamAsync() : bench.SettleAsync());
        }

        await bench.S3.ReserveAsync(load == "write" ? clients * bench.FileMebibytes * 9 / 8 : 0);
        await PrepareAsync(Target.Of(gateway));
        var (ours, cost) = await MeasureAsync(gateway, () => bench.LoadAsync(Target.Of(gateway), load, clients));
        if (!bench.RunsGanesha)
        {
            return new(ours.Rate, cost);
        }

        await PrepareAsync(bench.Ganesha);
        return new(ours.Rate, cost, (await bench.LoadAsync(bench.Ganesha, load, clients)).Rate);
    }

    private static async Task<Trial> OneSmallFileAsync(Bench bench)
    {
        var gateway = await bench.GatewayAsync();
        await bench.SettleAsync();
        var (load, cost) = await MeasureAsync(gateway, () => bench.LoadAsync(Target.Of(gateway), "smallfile", 1));
        return new(load.MedianMs, cost);
    }

    private static async Task<Trial> ManySmallFilesAsync(Bench bench)
    {
        var gateway = await bench.GatewayAsync();
        await bench.SettleAsync();
        var (files, requests) = (await gateway.MetricAsync("nfsgw_files"), (await bench.S3.TrafficAsync()).Requests);
        var (load, cost) = await MeasureAsync(gateway, () => bench.LoadAsync(Target.Of(gateway), "smallfile", 64));
        await bench.SettleAsync();
        var made = await gateway.MetricAsync("nfsgw_files") - files;
        var sharing = made / ((await bench.S3.TrafficAsync()).Requests - requests);
        return new(load.Rate, cost) { Details = [new("{0:0} per S3 request", sharing)] };
    }

    private static async Task<Trial> BesideStreamAsync(Bench bench)
    {
        var gateway = await bench.GatewayAsync();
        var stream = await Target.MakeAsync(gateway, "stream");
        await bench.SettleAsync();
        var small = MeasureAsync(gateway, () => bench.LoadAsync(Target.Of(gateway), "smallfile", 1));
        while (!small.IsCompleted)
        {
            await bench.LoadAsync(stream, "write", 1);
        }

        var (load, cost) = await small;
        return new(load.MedianMs, cost);
    }

    private static async Task<Trial> ColdReadAsync(Bench bench)
    {
        var (gateway, timed) = await bench.UnreadFileAsync("cold", bench.FileMebibytes);
        var (load, cost) = await MeasureAsync(gateway, () => bench.LoadAsync(timed, "read", 1));
        return new(load.Rate, cost, await RawGetsAsync(bench));
    }

    private static async Task<Trial> TakeOverAsync(Bench bench, string signal)
    {
        var volume = $"{Guid.NewGuid()}";
        await using var active = bench.NewGateway(volume, "--standby", "--durability", "bucket");
        await using var standby = bench.NewGateway(volume, "--standby", "--durability", "bucket");
        await active.ServeAsync();
        await standby.Launch().UntilAsync("it stood by", () => Rig.AnswersAsync(standby.Http, "/readyz/standby"));
        await bench.LoadAsync(Target.Of(active), "smallfile", 16);
        return await TimeAsync(standby, async () =>
        {
            await active.Process.SignalAsync(signal);
            await standby.Process.UntilAsync("it took over", standby.IsReadyAsync);
        });
    }

    private static async Task<Trial> ReplicaLagAsync(Bench bench)
    {
        var writer = await bench.GatewayAsync("followed");
        await using var replica = bench.NewGateway("followed", "--read-only");
        await replica.ServeAsync();
        await bench.LoadAsync(Target.Of(writer), "smallfile", 1);
        var files = await writer.MetricAsync("nfsgw_files");
        return await TimeAsync(replica, () =>
            Rig.UntilAsync("it caught up", async () => await replica.MetricAsync("nfsgw_files") == files));
    }

    private static async Task<Trial> TimeAsync(Gateway gateway, Func<Task> wait)
    {
        var (seconds, cost) = await MeasureAsync(gateway, async () =>
        {
            var start = Stopwatch.GetTimestamp();
            await wait();
            return Stopwatch.GetElapsedTime(start).TotalSeconds;
        });
        return new(seconds, cost);
    }

    /// <summary>MiB a second from fetching as many bytes of whole chunks with a bare HTTP client.</summary>
    private static async Task<double> RawGetsAsync(Bench bench)
    {
        using var store = new S3Store(bench.S3.Options("cold"));
        using var handler = new SocketsHttpHandler { UseProxy = false };
        using var http = new HttpClient(handler) { BaseAddress = bench.S3.Endpoint };
        var bytes = 0L;
        var chunks = await store.ListAsync("chunks/", null, default)
            .OrderByDescending(chunk => chunk.Size)
            .TakeWhile(chunk => (bytes += chunk.Size) - chunk.Size < (long)bench.FileMebibytes << 20)
            .ToListAsync();
        var start = Stopwatch.GetTimestamp();
        await Parallel.ForEachAsync(
            chunks,
            new ParallelOptions { MaxDegreeOfParallelism = RawGetsAtOnce },
            async (chunk, cancellation) =>
            {
                await using var body = await http.GetStreamAsync($"{S3Server.Bucket}/cold/{chunk.Key}", cancellation);
                await body.CopyToAsync(Stream.Null, 256 << 10, cancellation);
            });
        return chunks.Sum(chunk => chunk.Size) / 1048576.0 / Stopwatch.GetElapsedTime(start).TotalSeconds;
    }

    public static async Task<(T Result, Cost Cost)> MeasureAsync<T>(Gateway gateway, Func<Task<T>> run)
    {
        TimeSpan Used() => Process.GetProcessById(gateway.Process.Id).TotalProcessorTime;

        var (held, used, start) = (await LockHeldAsync(gateway), Used(), Stopwatch.GetTimestamp());
        var result = await run();
        var (took, cores) = (Stopwatch.GetElapsedTime(start), (Used() - used) / Stopwatch.GetElapsedTime(start));
        return (result, new Cost(cores, (await LockHeldAsync(gateway) - held) / took.TotalSeconds));
    }

    private static async Task<double?> LockHeldAsync(Gateway gateway)
    {
        const string Metric = "nfsgw_volume_lock_held_seconds_total";
        var metrics = await gateway.Http.GetStringAsync("/metrics");
        return metrics.Contains(Metric, StringComparison.Ordinal) ? await gateway.MetricAsync(Metric) : null;
    }
}
