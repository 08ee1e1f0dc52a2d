namespace NfsObjectGateway.Volumes.Tests;

/// <summary>A bucket is copied or put back, and a data directory meets the history that it did not see.</summary>
public sealed class TwoHistoriesTests
{
    [Fact]
    public async Task A_writer_that_takes_over_another_history_serves_none_of_its_own_cache()
    {
        await using var first = await TestVolume.StartAsync();
        await using var second = await ForkAsync(first);
        await first.CrashAsync();

        first.Store.PutBack(second.Store);
        first.Options = first.Options with { TakeOver = true };
        await first.OpenAsync();

        Assert.Equal(0, first.Volume.Status.CacheBytes);
        await first.Files.AssertHoldsAsync("f", Noise(MiB, 2));
        Assert.Contains(first.Log.Lines, line => line.Contains("another history"));
    }

    [Fact]
    public async Task The_outbox_and_the_staged_chunks_of_one_history_never_reach_the_other()
    {
        await using var first = await TestVolume.StartAsync(options => options with { Durability = Durability.Disk });
        await using var second = await ForkAsync(first);
        first.Store.Silence();
        await first.Files.SaveAsync("unshipped", Noise(MiB, 3));
        await first.CrashAsync();

        first.Store.PutBack(second.Store);
        first.Options = first.Options with { TakeOver = true };
        await first.RestartAsync();
        await first.Volume.DrainAsync(Cancel);

        Assert.Equal(["f"], first.Files.Names());
        Assert.Equal(second.Store.Keys("chunks/"), first.Store.Keys("chunks/"));
        var setAside = Assert.Single(Directory.GetDirectories(Path.Combine(first.Options.DataDirectory, "set-aside")));
        Assert.Single(Directory.GetFiles(Path.Combine(setAside, "staged")));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_replica_changes_to_the_other_history_whole(bool isRunning) => SimulatedTime.Run(async time =>
    {
        await using var first = await time.StartAsync();
        await using var second = await ForkAsync(first);
        await using var replica = await Volume.OpenReplicaAsync(first.Beside(), first.Environment, null, Cancel);
        await replica.Files.AssertHoldsAsync("f", Noise(MiB, 1));
        await first.CrashAsync();
        if (!isRunning)
        {
            await replica.DisposeAsync();
        }

        first.Store.PutBack(second.Store);
        await time.PassAsync(40);
        await using var after =
            isRunning ? replica : await Volume.OpenReplicaAsync(first.Beside(), first.Environment, null, Cancel);

        await after.Files.AssertHoldsAsync("f", Noise(MiB, 2));
    });

    [Fact]
    public async Task Two_histories_give_their_chunks_different_keys()
    {
        await using var first = await TestVolume.StartAsync();
        await using var second = await ForkAsync(first);

        Assert.Equal(first.Files.Epoch, second.Files.Epoch);
        Assert.NotEqual(Assert.Single(first.Store.Keys("chunks/")), Assert.Single(second.Store.Keys("chunks/")));
    }

    /// <summary>Both go on from one bucket to the same epoch, and write other bytes to the same file.</summary>
    private static async Task<TestVolume> ForkAsync(TestVolume first)
    {
        await first.CrashAsync();
        var second = new TestVolume(store: first.Store.Copy());
        second.Environment = second.Environment with { Time = first.Environment.Time };
        await second.OpenAsync();
        await first.OpenAsync();

        await first.Files.SaveAsync("f", Noise(MiB, 1));
        await first.Volume.DrainAsync(Cancel);
        await second.Files.SaveAsync("f", Noise(MiB, 2));
        return second;
    }
}
