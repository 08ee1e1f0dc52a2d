using System.Diagnostics;
using System.Security.Cryptography;
using NfsObjectGateway.Storage;
using static NfsObjectGateway.Benchmark.Workloads;

namespace NfsObjectGateway.Benchmark;

/// <summary>The commands that take data in and out. A figure counts a command from its start to its end.</summary>
internal static class TransferWorkloads
{
    private const int StreamMebibytes = 1024;
    private const int SmallFiles = 100_000;
    private const int FilesInDirectory = 1000;
    private const int SmallFileSize = 4096;
    private const string FirstRound = "/round-0";

    private static readonly StoreDistance Near = new(LatencyMs: 20);

    public static IReadOnlyList<Workload> All { get; } =
    [
        new("import", "a local file of 1 GiB", " MiB/s", "a write over NFS", ImportStreamAsync),
        new("export", "that file as a tar stream", " MiB/s", "a cold read over NFS", ExportStreamAsync),
        new("import-small", "100,000 local files of 4 KiB", " files/s", null, ImportSmallFilesAsync),
        new("in-place", "100,000 objects, 20 ms store", " objects/s", null, ImportInPlaceAsync),
        new("in-place-read", "cold read of an object of 1 GiB", " MiB/s", "the same of chunks", ReadInPlaceAsync),
        new("clone", "100 GiB in 100,000 files", " s", null, CloneAsync),
    ];

    private static string NewName() => $"{Guid.NewGuid():n}";

    private static string SmallFileName(int number) => $"{number / FilesInDirectory}/{number}";

    private static async Task<Trial> ImportStreamAsync(Bench bench)
    {
        var (gateway, source) = (await bench.GatewayAsync(), bench.Scratch["large"]);
        await bench.OnceAsync(source, async () =>
        {
            await using var file = File.Create(Path.Combine(Directory.CreateDirectory(source).FullName, "file"));
            var block = RandomNumberGenerator.GetBytes(1 << 20);
            for (var done = 0; done < StreamMebibytes; done++)
            {
                await file.WriteAsync(block);
            }
        });

        // The NFS client writes from memory, so the source is not to come from the disk either.
        await PrepareUploadAsync(bench);
        await new Launch("dd", $"if={source}/file", "of=/dev/null", "bs=1M").OutputAsync();
        var trial = await TimeAsync(gateway, StreamMebibytes, Import(gateway, source, NewName()));
        await PrepareUploadAsync(bench);
        var write = await bench.LoadAsync(Target.Of(gateway), "write", 1, StreamMebibytes);
        var nothing = Directory.CreateDirectory(bench.Scratch["empty"]).FullName;
        return await BesideAsync(trial, write.Rate, idle: Import(gateway, nothing, NewName()));
    }

    private static async Task<Trial> ExportStreamAsync(Bench bench)
    {
        var (gateway, readRate) = await ReadChunksAsync(bench);
        Launch Discard(string path) =>
            Export(bench, gateway, path, "-").Under("sh", "-c", "exec \"$@\" >/dev/null", "sh");
        await Target.MakeAsync(gateway, "empty");
        await gateway.AskAsync("drain");
        await bench.SettleForStreamAsync();

        // The gateway has no part in an export, so it has no cost to tell.
        var trial = await TimeAsync(gateway, StreamMebibytes, Discard(FirstRound));
        return await BesideAsync(trial, readRate, idle: Discard("/empty"));
    }

    /// <summary>Adds the peer's rate, and the ratio that a longer stream would approach.</summary>
    /// <param name="idle">The same command for an empty directory.</param>
    private static async Task<Trial> BesideAsync(Trial trial, double peer, Launch idle)
    {
        var fixedSeconds = await SecondsAsync(idle);
        var rate = StreamMebibytes / ((StreamMebibytes / trial.Gateway) - fixedSeconds);
        return trial with
        {
            Peer = peer,
            Details = [new("{0:0.0} s for an empty directory", fixedSeconds), new("{0:0.00}× beyond", rate / peer)],
        };
    }

    private static async Task<Trial> ImportSmallFilesAsync(Bench bench)
    {
        var (gateway, source) = (await bench.GatewayAsync(), bench.Scratch["small"]);
        await bench.OnceAsync(source, async () =>
        {
            for (var number = 0; number < SmallFiles; number++)
            {
                var path = Path.Combine(source, SmallFileName(number));
                Directory.CreateDirectory(Path.GetDirectoryName(path)!);
                await File.WriteAllBytesAsync(path, RandomNumberGenerator.GetBytes(SmallFileSize));
            }
        });

        await bench.S3.ReserveAsync(SmallFiles * SmallFileSize / (1 << 20));
        await bench.SettleForStreamAsync();
        return await TimeAsync(gateway, SmallFiles, Import(gateway, source, NewName()));
    }

    private static async Task<Trial> ImportInPlaceAsync(Bench bench)
    {
        const string Source = "many";
        await bench.OnceAsync(Source, () => PutSmallObjectsAsync(bench, Source));
        await bench.S3.SetDistanceAsync(Near);
        var gateway = await bench.GatewayAsync();

        var trial = await TimeAsync(gateway, SmallFiles, ImportInPlace(gateway, Source, NewName()));
        return trial with { Details = [new("{0:0} MiB resident", bench.PeakMemory >> 20)] };
    }

    private static async Task<Trial> ReadInPlaceAsync(Bench bench)
    {
        const string Source = "one";
        var (gateway, chunkRate) = await ReadChunksAsync(bench);
        var export = Export(bench, gateway, FirstRound, $"s3://{S3Server.Bucket}/{Source}");
        await bench.OnceAsync(Source, () => export.OutputAsync());

        // Each import has ids of its own, so the cache holds nothing of it.
        var directory = NewName();
        await ImportInPlace(gateway, Source, directory).OutputAsync();
        await bench.SettleForStreamAsync();
        var (load, cost) = await MeasureAsync(
            gateway, () => bench.LoadAsync(Target.Of(gateway, $"/{directory}"), "read", 1, StreamMebibytes));
        return new(load.Rate, cost, chunkRate);
    }

    private static async Task<Trial> CloneAsync(Bench bench)
    {
        const int Copies = SmallFiles / FilesInDirectory;
        var gateway = await bench.GatewayAsync("clones");
        Launch Clone(string source, string path) =>
            gateway.Command("clone", source, path, "--data-dir", gateway.DataDirectory);

        // The store holds one directory of files of 1 MiB, and the tree is that many times over.
        await bench.OnceAsync(gateway, async () =>
        {
            const int FileSize = (int)((100L << 30) / SmallFiles);
            var source = bench.Scratch["mebibytes"];
            for (var number = 0; number < FilesInDirectory; number++)
            {
                var path = Path.Combine(Directory.CreateDirectory($"{source}/0/0").FullName, $"{number}");
                await File.WriteAllBytesAsync(path, RandomNumberGenerator.GetBytes(FileSize));
            }

            await Import(gateway, source, "tree").OutputAsync(TimeSpan.FromMinutes(10));
            var side = (int)Math.Sqrt(Copies);
            var steps = Enumerable.Range(1, side - 1).Select(copy => Clone("tree/0/0", $"tree/0/{copy}"))
                .Concat(Enumerable.Range(1, side - 1).Select(copy => Clone("tree/0", $"tree/{copy}")));
            foreach (var step in steps)
            {
                await step.OutputAsync(TimeSpan.FromMinutes(10));
            }
        });

        var beside = await Target.MakeAsync(gateway, NewName());
        await bench.LoadAsync(beside, "write", 1, mebibytes: 1);
        var (seconds, cost) = await MeasureAsync(gateway, () => SecondsAsync(Clone("tree", NewName())));
        var cloning = SecondsAsync(Clone("tree", NewName()));
        var calls = new List<Load>();
        while (!cloning.IsCompleted)
        {
            calls.Add(await bench.LoadAsync(beside, "stat", 1, mebibytes: 1));
        }

        await cloning;
        var slowest = new Detail("p99 of a stat beside it {0:0.0} ms", calls.Max(load => load.P99Ms));
        return new(seconds, cost) { Details = [slowest] };
    }

    private static async Task<(Gateway Gateway, double Rate)> ReadChunksAsync(Bench bench)
    {
        var (gateway, unread) = await bench.UnreadFileAsync("stream", StreamMebibytes);
        return (gateway, (await bench.LoadAsync(unread, "read", 1, StreamMebibytes)).Rate);
    }

    private static async Task PutSmallObjectsAsync(Bench bench, string prefix)
    {
        using var objects = new PlainObjects(bench.S3.Options(prefix) with { CaBundle = bench.Authority });
        await bench.S3.SetDistanceAsync(new(0));
        await Parallel.ForAsync(
            0,
            SmallFiles,
            new ParallelOptions { MaxDegreeOfParallelism = 16 },
            async (number, stop) => await objects.PutAsync(SmallFileName(number), new byte[1], [], stop));
    }

    private static async Task PrepareUploadAsync(Bench bench)
    {
        await bench.S3.ReserveAsync(StreamMebibytes * 9 / 8);
        await bench.SettleForStreamAsync();
    }

    private static Launch Export(Bench bench, Gateway gateway, string path, string destination) =>
        gateway.Command(["export", path, destination, .. bench.S3.Arguments("stream")]);

    private static Launch Import(Gateway gateway, params string[] words) =>
        gateway.Command(["import", .. words, "--data-dir", gateway.DataDirectory]);

    private static Launch ImportInPlace(Gateway gateway, string prefix, string directory) =>
        Import(gateway, "--in-place", $"s3://{S3Server.Bucket}/{prefix}", directory);

    /// <param name="amount">The work in the workload's own unit.</param>
    private static async Task<Trial> TimeAsync(Gateway gateway, double amount, Launch command)
    {
        var (seconds, cost) = await MeasureAsync(gateway, () => SecondsAsync(command));
        return new(amount / seconds, cost);
    }

    private static async Task<double> SecondsAsync(Launch command)
    {
        var started = Stopwatch.GetTimestamp();
        await command.OutputAsync(TimeSpan.FromMinutes(10));
        return Stopwatch.GetElapsedTime(started).TotalSeconds;
    }
}
