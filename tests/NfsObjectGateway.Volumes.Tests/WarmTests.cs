namespace NfsObjectGateway.Volumes.Tests;

public sealed class WarmTests
{
    [Fact]
    public void A_warmed_tree_is_read_without_the_store_though_the_cache_was_full_of_data_in_constant_use() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(options => options with { CacheSize = 32 * MiB });
            await test.Files.MakeAsync("job", FileType.Directory);
            await test.Files.MakeAsync("job/small", FileType.Directory);
            await test.Files.SaveAsync("job/large", Noise(20 * MiB));
            for (var file = 0; file < 300; file++)
            {
                await test.Files.SaveAsync($"job/small/{file}", Noise(4 * KiB, file));
            }

            await test.Files.SaveAsync("hot", Noise(24 * MiB, 2));
            await time.PassAsync(60);
            await test.RestartAsync(loseDisk: true);
            await test.Files.LoadAsync("hot");
            await test.Files.LoadAsync("hot");

            var progress = new List<Warmth>();
            var before = CacheTests.Gets(test);
            var warmth = await test.Volume.Trees.WarmAsync(PathOf("job"), progress.Add, Cancel);

            var size = (20 * MiB) + (300 * 4 * KiB);
            Assert.Equal(new Warmth(size, size), warmth);
            Assert.Equal(warmth, progress[^1]);
            Assert.InRange(CacheTests.Gets(test) - before, 3, 10);
            test.Store.Silence();
            await test.Files.AssertHoldsAsync("job/large", Noise(20 * MiB));
            await test.Files.AssertHoldsAsync("job/small/299", Noise(4 * KiB, 299));
        });

    [Fact]
    public async Task A_tree_that_is_larger_than_the_cache_is_refused_and_lost_data_is_not_called_warm()
    {
        await using var test = await TestVolume.StartAsync(options => options with { CacheSize = 10 * MiB });
        await test.Files.SaveAsync("lost", Noise(4 * MiB));
        var lost = test.Store.Keys("chunks/");
        await test.Files.SaveAsync("large", Noise(8 * MiB));
        await test.RestartAsync(loseDisk: true);
        await test.Store.DeleteAsync(lost, Cancel);

        var refusal = await Assert.ThrowsAsync<VolumeException>(
            () => test.Volume.Trees.WarmAsync(default, _ => { }, Cancel));

        Assert.Contains("more than the 8 MiB that the cache can keep warm", refusal.Message);
        Assert.Equal(new Warmth(0, 4 * MiB), await test.Volume.Trees.WarmAsync(PathOf("lost"), _ => { }, Cancel));
    }

    [Fact]
    public async Task Data_that_clones_share_counts_once_and_a_link_is_not_called_warm()
    {
        await using var test = await TestVolume.StartAsync(options => options with { CacheSize = 10 * MiB });
        await test.Files.MakeAsync("job", FileType.Directory);
        await test.Files.SaveAsync("job/file", Noise(6 * MiB));
        await test.Volume.Trees.BuildAsync(new(PathOf("twin")) { Source = PathOf("job") }, _ => { }, Cancel);
        var link = new NewFile(FileType.SymbolicLink) { Target = Utf8("job") };
        await test.Files.CreateAsync(Caller.Root, test.Files.Place("link"), link, Cancel);

        Assert.Equal(new Warmth(12 * MiB, 12 * MiB), await test.Volume.Trees.WarmAsync(default, _ => { }, Cancel));
        await Assert.ThrowsAsync<VolumeException>(() => test.Volume.Trees.WarmAsync(PathOf("link"), _ => { }, Cancel));
    }

    private static TreePath PathOf(string text) => TreePath.TryParse(Utf8(text))!.Value;
}
