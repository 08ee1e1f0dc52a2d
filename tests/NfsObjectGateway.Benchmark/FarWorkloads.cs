using System.Diagnostics;
using NfsObjectGateway.Storage;
using static NfsObjectGateway.Benchmark.Workloads;

namespace NfsObjectGateway.Benchmark;

/// <summary>Streams and fsyncs on a store that is as far away as S3, or that is now and then a second late.</summary>
internal static class FarWorkloads
{
    private const string BetterRival = "the better rival";
    private const int StreamMebibytes = 1024;
    private const int HeadMebibytes = 32;
    private const int LateClients = 16;

    private static readonly StoreDistance Unsteady = new(LatencyMs: 20, LateOneIn: 50);

    public static StoreDistance Distance { get; } = new(LatencyMs: 60, MebibytesPerSecond: 80);

    public static IReadOnlyList<Workload> All { get; } =
    [
        new("far-read", "cold read of 1 GiB", " MiB/s", BetterRival, bench => ReadAsync(bench, StreamMebibytes)),
        new("far-head", "its first 32 MiB", " MiB/s", BetterRival, bench => ReadAsync(bench, HeadMebibytes)),
        new("far-write", "write of 1 GiB through COMMIT", " MiB/s", BetterRival, WriteAsync),
        new("far-fsync", "a file of 1 MiB through COMMIT, median", " ms", "one PUT", CommitMebibyteAsync),
        new("late-fsync", "small fsyncs, 16 clients, p99", " ms", null, LateCommitsAsync),
        new("late-read", "cold 4 KiB reads, 16 clients, p99", " ms", null, LateReadsAsync),
        .. ReadPatterns.All,
    ];

    private static async Task<Trial> ReadAsync(Bench bench, int mebibytes)
    {
        // The head is that of a file which goes on, so that read-ahead is not cut short.
        var size = Math.Min(5 * mebibytes, StreamMebibytes);
        var (gateway, timed) = await bench.UnreadFileAsync("stream", size);
        var (load, cost) = await MeasureAsync(gateway, () => bench.LoadAsync(timed, "read", 1, mebibytes));
        return await WithRivalsAsync(bench, new(load.Rate, cost), async rival =>
        {
            await bench.OnceAsync(rival, () => rival.WriteAsync(bench, size));
            await bench.SettleForStreamAsync();
            return await rival.ReadAsync(bench, mebibytes);
        });
    }

    private static async Task<Trial> WriteAsync(Bench bench)
    {
        var gateway = await bench.GatewayAsync();
        await bench.S3.ReserveAsync(StreamMebibytes * 9 / 8);
        await bench.SettleForStreamAsync();
        var (load, cost) =
            await MeasureAsync(gateway, () => bench.LoadAsync(Target.Of(gateway), "write", 1, StreamMebibytes));
        return await WithRivalsAsync(bench, new(load.Rate, cost), async rival =>
        {
            await bench.S3.ReserveAsync(StreamMebibytes * 9 / 8);
            await bench.SettleForStreamAsync();
            var before = (await bench.S3.TrafficAsync()).BytesStored;
            var rate = await rival.WriteAsync(bench, StreamMebibytes);
            if ((await bench.S3.TrafficAsync()).BytesStored - before < (long)StreamMebibytes << 20)
            {
                throw new InvalidOperationException($"{rival.Name} had not uploaded the file when close returned.");
            }

            await rival.RemoveAsync(bench);
            return rate;
        });
    }

    private static async Task<Trial> WithRivalsAsync(Bench bench, Trial ours, Func<Rival, Task<double>> rateAsync)
    {
        if (!bench.RunsRivals)
        {
            return ours;
        }

        var rates = new List<Detail>();
        foreach (var rival in Rival.All)
        {
            rates.Add(new($"{rival.Name} {{0:0}}", await rateAsync(rival)));
        }

        return ours with { Peer = rates.Max(rate => rate.Value), Details = rates };
    }

    private static async Task<Trial> CommitMebibyteAsync(Bench bench)
    {
        const int Puts = 7;
        var gateway = await bench.GatewayAsync();

        // A volume that is nearly empty keeps too little reserve to put such a file in its log.
        await bench.OnceAsync(gateway, async () =>
        {
            await bench.LoadAsync(Target.Of(gateway), "write", 1, mebibytes: 128);
            await Task.Delay(TimeSpan.FromSeconds(5));
        });
        var (load, cost) = await MeasureAsync(gateway, () => bench.LoadAsync(Target.Of(gateway), "mibfile", 1));
        await bench.SettleAsync();

        using var store = new S3Store(bench.S3.Options("raw") with { CaBundle = bench.Authority });
        var times = new List<double?>();
        while (times.Count < Puts)
        {
            var started = Stopwatch.GetTimestamp();
            await store.PutAsync("object", new byte[1 << 20], default);
            times.Add(Stopwatch.GetElapsedTime(started).TotalMilliseconds);
        }

        return new(load.MedianMs, cost, Result.Median(times));
    }

    private static async Task<Trial> LateCommitsAsync(Bench bench)
    {
        var gateway = await bench.GatewayAsync();
        return await WhileUnsteadyAsync(
            bench, gateway, () => bench.LoadAsync(Target.Of(gateway), "smallfile", LateClients));
    }

    private static async Task<Trial> LateReadsAsync(Bench bench)
    {
        const int Mebibytes = 64;
        var (gateway, timed) =
            await bench.ColdAsync("scattered", target => bench.LoadAsync(target, "write", LateClients, Mebibytes));
        return await WhileUnsteadyAsync(
            bench, gateway, () => bench.LoadAsync(timed, "randread", LateClients, Mebibytes));
    }

    private static async Task<Trial> WhileUnsteadyAsync(Bench bench, Gateway gateway, Func<Task<Load>> run)
    {
        await bench.S3.SetDistanceAsync(Unsteady);
        var before = await bench.S3.TrafficAsync();
        var (load, cost) = await MeasureAsync(gateway, run);
        var after = await bench.S3.TrafficAsync();
        await bench.S3.SetDistanceAsync(bench.Distance);
        var repeats = after.Repeats - before.Repeats;
        var share = (double)repeats / (after.Requests - before.Requests - repeats);
        return new(load.P99Ms, cost) { Details = [new("{0:0.0%} more requests", share)] };
    }
}
