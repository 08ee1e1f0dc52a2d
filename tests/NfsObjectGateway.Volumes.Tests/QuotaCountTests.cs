namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Quotas that are set and lifted in small steps, while files move about and are written.</summary>
public sealed class QuotaCountTests
{
    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(3)]
    [InlineData(4)]
    public void No_rename_gets_a_file_past_the_count(int seed) => SimulatedTime.Run(async time =>
    {
        var random = new Random(seed);
        await using var test = await time.StartAsync(
            options => options with { Tuning = options.Tuning with { ExtentsInStep = 2 } });
        for (var name = 0; name < 80; name++)
        {
            var path = $"{Pick(random, Paths(test, onlyDirectories: true))}/{name}";
            await (name % 3 == 0 ? test.Files.MakeAsync(path, FileType.Directory) : test.Files.SaveAsync(path, [1]));
        }

        var moves = 0;
        for (var round = 0; round < 30; round++)
        {
            var path = PathOf(Pick(random, Paths(test, onlyDirectories: true)[..6]));
            var change = test.Volume.Trees.LimitOf(path) is null
                ? test.Volume.Trees.SetQuotaAsync(path, limit => limit, Cancel)
                : test.Volume.Trees.RemoveQuotaAsync(path, Cancel);
            while (!change.IsCompleted)
            {
                var isCounting = IsCounting(test);
                var moved = await Task.WhenAll(Enumerable.Range(0, 4).Select(_ => TryMoveAsync(test, random)));
                moves += isCounting ? moved.Count(isMoved => isMoved) : 0;
                await UntilCountingAsync(time, test);
            }

            await change;
            Assert.All(test.Volume.Trees.Quotas(), quota => Assert.Equal(Measure(test, quota.Path), quota.Used));
        }

        Assert.InRange(moves, 20, int.MaxValue);
        Assert.Empty(await test.CheckAsync());
    });

    private static bool IsCounting(TestVolume test) => test.Volume.Trees.Quotas().Exists(quota => quota.IsCounting);

    /// <summary>Waits a moment at most. A count takes no simulated time, so a plain wait would miss it.</summary>
    private static async Task UntilCountingAsync(SimulatedTime time, TestVolume test)
    {
        var begun = new TaskCompletionSource();
        void Look()
        {
            if (IsCounting(test))
            {
                begun.TrySetResult();
            }
        }

        time.Stepped += Look;
        await Task.WhenAny(begun.Task, time.PassAsync(0.1));
        time.Stepped -= Look;
    }

    private static string Pick(Random random, List<string> paths) => paths[random.Next(paths.Count)];

    /// <summary>The root and all below it, the shallowest first.</summary>
    private static List<string> Paths(TestVolume test, bool onlyDirectories) =>
    [
        "",
        .. Simulation.Tree.List(test.Files, test.Files.Stat(""))!.SelectMany(names => names)
            .Where(name => name.File.IsDirectory || !onlyDirectories)
            .Select(name => name.Path),
    ];

    private static Amount Measure(TestVolume test, TreePath path)
    {
        var files = Simulation.Tree.List(test.Files, test.Volume.Trees.Find(path)!)!;
        return new(files.Sum(names => names.First().File.Used), files.Count);
    }

    private static async Task<bool> TryMoveAsync(TestVolume test, Random random)
    {
        var from = Pick(random, Paths(test, onlyDirectories: false)[1..]);
        var to = Pick(random, Paths(test, onlyDirectories: true)) + from[from.LastIndexOf('/')..];
        var result = await test.Files.RenameAsync(Caller.Root, test.Files.Place(from), test.Files.Place(to), Cancel);
        await Task.Yield();
        return result.Status == FileStatus.Ok;
    }
}
