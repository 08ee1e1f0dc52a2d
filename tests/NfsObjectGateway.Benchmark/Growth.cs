using System.Diagnostics;
using System.IO.Hashing;
using System.Text;
using Microsoft.Extensions.Logging.Abstractions;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Testing.Wire;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Model;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Benchmark;

/// <summary>Measures the real gateway as one directory grows. The engine itself fills it, which is quicker.</summary>
internal sealed class Growth(MemoryS3Server s3, Gateway gateway)
{
    private const int Samples = 3000;
    private const int Fillers = 1024;

    private readonly Random random = new(1);
    private long files;

    public static async Task RunAsync(int latencyMs, IEnumerable<int> sizes)
    {
        await using var s3 = await MemoryS3Server.StartAsync(latencyMs);
        await using var gateway = new Gateway([.. s3.Arguments(), "--history", "0s"]);
        var growth = new Growth(s3, gateway);
        Console.WriteLine(
            "| Files | LOOKUP | CREATE | READDIRPLUS page | Restart | Restore | Longest call in a checkpoint | WAL "
            + "| Peak memory | Snapshot | The next | Requests to list |\n|"
            + string.Concat(Enumerable.Repeat("--:|", 12)));
        foreach (var size in sizes.Order())
        {
            await growth.FillAsync(size);
            Console.WriteLine($"| {size:N0} | {string.Join(" | ", await growth.MeasureAsync())} |");
        }
    }

    // Names in no order, so that each lands anywhere in the directory's index.
    private static string Name(long number) => $"{XxHash3.HashToUInt64(BitConverter.GetBytes(number)):x16}.dat";

    private static async Task<double> SecondsAsync(Func<Task> step)
    {
        var started = Stopwatch.GetTimestamp();
        await step();
        return Stopwatch.GetElapsedTime(started).TotalSeconds;
    }

    private static async Task<string> MedianAsync(int samples, Func<Task> call)
    {
        // The first half lets the runtime compile the code.
        var times = new List<double>();
        while (times.Count < 2 * samples)
        {
            times.Add(await SecondsAsync(call));
        }

        return $"{times.Skip(samples).Order().ElementAt(samples / 2) * 1e6:N0} µs";
    }

    private async Task FillAsync(long size)
    {
        using var store = new S3Store(s3.Options());
        var options = new VolumeOptions
        {
            DataDirectory = gateway.DataDirectory,
            History = TimeSpan.Zero,
            Memory = 16L << 30,
            Tuning = new() { WalPages = 200_000 },
        };
        await using var volume = await Volume.OpenAsync(
            options, VolumeEnvironment.Real(store, NullLogger.Instance), null, default);
        await Task.WhenAll(Enumerable.Range(0, Fillers).Select(async _ =>
        {
            while (Interlocked.Increment(ref files) - 1 is var number && number < size)
            {
                var place = new Place(volume.Files.Root, Encoding.ASCII.GetBytes(Name(number)));
                while ((await volume.Files.CreateAsync(Caller.Root, place, new(FileType.Regular), default)).Status
                    == FileStatus.Busy)
                {
                }
            }
        }));
        files = size;
        await volume.DrainAsync(default);
    }

    private async Task<string[]> MeasureAsync()
    {
        // Before any checkpoint of this size's own, so the log is as long as it happens to be.
        Directory.Move(gateway.DataDirectory, gateway.DataDirectory + "-filled");
        var restore = await SecondsAsync(() => gateway.ServeAsync());
        var restorePeak = PeakMemory();
        Directory.Delete(gateway.DataDirectory + "-filled", recursive: true);
        await gateway.KillAsync();
        var restart = await SecondsAsync(() => gateway.ServeAsync());

        using var client = await Nfs3Client.ConnectAsync(gateway.Nfs);
        var root = (await client.MountAsync()).Value;
        async Task LookUpAsync() => _ = (await client.LookupAsync(root, Name(random.NextInt64(files)))).Value;
        async Task CreateAsync() => _ = (await client.CreateAsync(root, Name(files++))).Value;
        async Task ListAsync() => _ = (await client.ReadDirPlusAsync(root, (ulong)random.NextInt64(3, files))).Value;
        string[] calls =
        [
            await MedianAsync(Samples, LookUpAsync),
            await MedianAsync(Samples, CreateAsync),
            await MedianAsync(Samples / 10, ListAsync),
        ];

        var (longest, wal) = (0.0, 0L);
        var checkpoint = gateway.Command("snapshot", "create", "probe", "--data-dir", gateway.DataDirectory)
            .OutputAsync(TimeSpan.FromMinutes(20));
        while (!checkpoint.IsCompleted)
        {
            longest = Math.Max(longest, Math.Max(await SecondsAsync(LookUpAsync), await SecondsAsync(CreateAsync)));
            wal = Math.Max(wal, new FileInfo(Path.Combine(gateway.DataDirectory, "metadata/metadata.db-wal")).Length);
        }

        await checkpoint;
        var snapshots = await MeasureSnapshotsAsync(CreateAsync);
        var peak = Math.Max(restorePeak, PeakMemory());
        await gateway.StopAsync();
        return
        [
            .. calls, $"{restart:0.0} s", $"{restore:0.0} s", $"{longest * 1e3:0} ms", $"{wal >> 20} MiB",
            $"{peak >> 20} MiB", .. snapshots,
        ];
    }

    /// <summary>The size of a whole snapshot, of one after a small change, and the requests to list them.</summary>
    private async Task<string[]> MeasureSnapshotsAsync(Func<Task> createAsync)
    {
        const int SmallChange = 1000;
        (await gateway.AskAsync("snapshot", "create", "before")).Succeeded();
        for (var done = 0; done < SmallChange; done++)
        {
            await createAsync();
        }

        (await gateway.AskAsync("snapshot", "create", "after")).Succeeded();
        using var store = new S3Store(s3.Options());
        using var scratch = new Scratch();
        var requests = (await s3.TrafficAsync()).Requests;
        var snapshots = await PastRestorer.ListAsync(
            new() { DataDirectory = scratch["data"] }, VolumeEnvironment.Real(store, NullLogger.Instance), default);
        requests = (await s3.TrafficAsync()).Requests - requests;

        async Task<long> KibibytesAsync(Snapshot snapshot) =>
            (await store.ListAsync(Keys.Folder(snapshot.Checkpoint), null, default).ToListAsync())
                .Sum(part => part.Size) >> 10;

        var (whole, next) = (await KibibytesAsync(snapshots[0]), await KibibytesAsync(snapshots[^1]));
        foreach (var snapshot in snapshots)
        {
            (await gateway.AskAsync("snapshot", "delete", snapshot.Name)).Succeeded();
        }

        return [$"{whole:N0} KiB", $"{next:N0} KiB", $"{requests}"];
    }

    private long PeakMemory() => Process.GetProcessById(gateway.Process.Id).PeakWorkingSet64;
}
