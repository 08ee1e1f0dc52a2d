using System.Diagnostics;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Benchmark;

/// <summary>Cold reads in other orders than that of one stream. Each also tells what it asked of the store.</summary>
internal static class ReadPatterns
{
    private const int Page = 4096;
    private const int Mebibyte = 1 << 20;
    private const int FileMebibytes = 128;

    public static IReadOnlyList<Workload> All { get; } =
    [
        Offsets("two-streams", "two streams in one file", Mebibyte, TwoStreams()),
        Offsets("strided", "64 KiB of every 2 MiB", 64 << 10, Mebibytes().Where((_, index) => index % 2 == 0)),
        Offsets("backward", "1 MiB reads from the end of a file", Mebibyte, Mebibytes().Reverse()),
        new("many-readers", "16 streams of 64 MiB through a cache of 256 MiB", " MiB/s", null, ManyReadersAsync),
        new("shredded", "32 MiB written 4 KiB at a time at random, and in use", " MiB/s", null, ShreddedAsync),
        new("tree-walk", "2,000 files of 16 KiB in 40 directories", " files/s", null, TreeWalkAsync),
    ];

    private static IEnumerable<long> Mebibytes() => Enumerable.Range(0, FileMebibytes).Select(n => (long)n * Mebibyte);

    private static IEnumerable<long> TwoStreams() =>
        Mebibytes().Take(FileMebibytes / 2).SelectMany(offset => new[] { offset, offset + (FileMebibytes << 19) });

    private static Workload Offsets(string name, string title, int length, IEnumerable<long> offsets) =>
        new(name, title, " MiB/s", null, async bench =>
        {
            var (gateway, _) = await bench.ColdAsync(name, timed => bench.LoadAsync(timed, "write", 1, FileMebibytes));
            return await ReadFileAsync(bench, gateway, "load-0", length, [.. offsets]);
        });

    private static async Task<Trial> ReadFileAsync(
        Bench bench, Gateway gateway, string name, int length, long[] offsets)
    {
        using var client = await Nfs3Client.ConnectAsync(gateway.Nfs);
        var file = (await client.LookupAsync(await TimedAsync(client), name)).Value.Handle;
        var bytes = (long)offsets.Length * length;
        return await CountAsync(bench, gateway, bytes, amount: (double)bytes / Mebibyte, async () =>
        {
            foreach (var offset in offsets)
            {
                _ = (await client.ReadAsync(file, (ulong)offset, length)).Value;
            }
        });
    }

    private static async Task<Trial> ManyReadersAsync(Bench bench)
    {
        const int Readers = 16, Each = 64;
        var (gateway, timed) = await bench.ColdAsync(
            "many", target => bench.LoadAsync(target, "write", Readers, Each), "--cache-size", "256MiB");
        const int Total = Readers * Each;
        return await CountAsync(
            bench, gateway, Total * Mebibyte, Total, () => bench.LoadAsync(timed, "read", Readers, Each));
    }

    private static async Task<Trial> ShreddedAsync(Bench bench)
    {
        const int Size = 32, PagesInCommit = 32, SecondsInUse = 30;
        var gateway = await bench.GatewayAsync("shredded");
        await bench.ColdAsync("shredded", async timed =>
        {
            using var client = await Nfs3Client.ConnectAsync(gateway.Nfs);
            var file = await client.WriteFileAsync(await TimedAsync(client), "database", default);
            async Task CommitAsync(int[] pages)
            {
                await Task.WhenAll(pages.Select(page => client.WriteAsync(file, (ulong)page * Page, Noise(Page))));
                _ = (await client.CommitAsync(file)).Value;
            }

            foreach (var pages in Enumerable.Range(0, Size * Mebibyte / Page).Shuffle().Chunk(PagesInCommit))
            {
                await CommitAsync(pages);
            }

            for (var second = 0; second < SecondsInUse; second++)
            {
                await Task.WhenAll(CommitAsync([0]), Task.Delay(TimeSpan.FromSeconds(1)));
            }
        });
        return await ReadFileAsync(bench, gateway, "database", Mebibyte, [.. Mebibytes().Take(Size)]);
    }

    private static async Task<Trial> TreeWalkAsync(Bench bench)
    {
        const int Directories = 40, Files = 50, Size = 16 << 10;
        var gateway = await bench.GatewayAsync("tree");
        await bench.ColdAsync("tree", async _ =>
        {
            using var writer = await Nfs3Client.ConnectAsync(gateway.Nfs);
            for (var number = 0; number < Directories; number++)
            {
                var directory = (await writer.MkDirAsync(await TimedAsync(writer), $"{number}")).Value.Handle;
                for (var file = 0; file < Files; file++)
                {
                    await writer.WriteFileAsync(directory, $"{file}", Noise(Size));
                }
            }
        });

        // In the order of their names, which is not quite that in which they were written.
        using var client = await Nfs3Client.ConnectAsync(gateway.Nfs);
        async Task<IEnumerable<Handle>> ChildrenAsync(Handle directory) => (await client.ListAsync(directory))
            .OrderBy(entry => entry.Name, StringComparer.Ordinal)
            .Select(entry => entry.Handle!);

        return await CountAsync(bench, gateway, Directories * Files * Size, Directories * Files, async () =>
        {
            foreach (var directory in await ChildrenAsync(await TimedAsync(client)))
            {
                foreach (var file in await ChildrenAsync(directory))
                {
                    await client.ReadFileAsync(file);
                }
            }
        });
    }

    /// <param name="amount">The work in the workload's own unit.</param>
    private static async Task<Trial> CountAsync(
        Bench bench, Gateway gateway, long bytes, double amount, Func<Task> read)
    {
        var before = await bench.S3.TrafficAsync();
        var (seconds, cost) = await Workloads.MeasureAsync(gateway, async () =>
        {
            var started = Stopwatch.GetTimestamp();
            await read();
            return Stopwatch.GetElapsedTime(started).TotalSeconds;
        });

        // What was fetched ahead in vain counts too.
        await Rig.UntilAsync("the store was idle", async () => (await bench.S3.TrafficAsync()).InFlight == 0);
        var after = await bench.S3.TrafficAsync();
        Detail[] details =
        [
            new("{0:0} GETs", after.Methods["GET"] - before.Methods["GET"]),
            new("{0:0.00}× the bytes", (double)(after.BytesSent - before.BytesSent) / bytes),
        ];
        return new(amount / seconds, cost) { Details = details };
    }

    private static async Task<Handle> TimedAsync(Nfs3Client client) => (await client.MountAsync("/timed")).Value;

    private static byte[] Noise(int length) => System.Security.Cryptography.RandomNumberGenerator.GetBytes(length);
}
