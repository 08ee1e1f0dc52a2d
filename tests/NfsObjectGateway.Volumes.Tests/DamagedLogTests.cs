using NfsObjectGateway.Volumes.Recovery;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class DamagedLogTests
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_gateway_with_a_whole_disk_carries_on_and_mends_the_bucket(bool takesOver)
    {
        await using var test = await StoppedAfterThreeFilesAsync();
        test.Store.FlipBit(test.Store.Keys("log/")[^1], ^20);

        test.Options = test.Options with { TakeOver = takesOver };
        await test.OpenAsync();
        await test.RestartAsync(loseDisk: true);

        Assert.Equal(["a", "b", "c"], test.Files.Names());
        await test.Files.AssertHoldsAsync("c", Noise(100));
        Assert.Empty(await test.CheckAsync());
    }

    [Fact]
    public void A_gateway_that_was_killed_right_after_a_commit_has_that_commit_on_its_disk() =>
        SimulatedTime.Run(async time =>
        {
            await using var origin = await time.StartAsync();
            await origin.Files.SaveAsync("f", Noise(100));
            await using var test = time.Prepare(store: origin.Store.Copy());
            origin.ReadDataDirectory().ForEach(file => test.WriteDataFile(file.Name, file.Content));
            test.Store.FlipBit(test.Store.Keys("log/")[^1], ^20);

            await test.OpenAsync();
            await test.RestartAsync(loseDisk: true);

            await test.Files.AssertHoldsAsync("f", Noise(100));
        });

    [Fact]
    public async Task A_salvage_loses_nothing_to_a_damaged_fence()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("before", Noise(100));
        await test.CrashAsync();
        var fence = test.Store.Keys("log/").Count;
        await test.OpenAsync();
        await test.Files.SaveAsync("after", Noise(MiB));
        var epoch = test.Volume.Status.Epoch;
        await test.CrashAsync(loseDisk: true);
        test.Store.FlipBit(test.Store.Keys("log/")[fence], ^20);

        var plan = await SalvageAsync(test, confirms: true);
        await test.RestartAsync(loseDisk: true);

        Assert.False(plan.Loses);
        Assert.InRange(test.Volume.Status.Epoch, epoch + 2, uint.MaxValue);
        await test.Files.AssertHoldsAsync("after", Noise(MiB));
        Assert.Empty(await test.CheckAsync());
    }

    [Fact]
    public async Task A_salvage_prefers_what_follows_a_damaged_fence_to_the_outbox_of_the_gateway_that_it_fenced()
    {
        await using var fenced = await TestVolume.StartAsync();
        fenced.Store.Silence();
        await Task.WhenAll(Enumerable.Range(0, 5).Select(number => fenced.Files.MakeAsync($"unshipped-{number}")));
        await fenced.CrashAsync();
        fenced.Store.Resume();
        var fence = fenced.Store.Keys("log/").Count;
        await using var next = await TestVolume.StartAsync(store: fenced.Store);
        await next.Files.SaveAsync("committed", Noise(100));
        await next.CrashAsync(loseDisk: true);
        fenced.Store.FlipBit(fenced.Store.Keys("log/")[fence], ^20);

        await SalvageAsync(fenced, confirms: true);
        await fenced.OpenAsync();

        Assert.Equal(["committed"], fenced.Files.Names());
        Assert.Single(Directory.GetDirectories(Path.Combine(fenced.Options.DataDirectory, "set-aside")));
    }

    [Fact]
    public async Task A_salvage_forgets_a_snapshot_that_the_lost_changes_had_deleted()
    {
        await using var test = await StoppedAfterThreeFilesAsync(losesDisk: true);
        test.Store.FlipBit(test.Store.Keys("log/")[^1], ^20);
        test.Store.Keys("checkpoints/").ForEach(key => test.Store[key] = null);

        await SalvageAsync(test, confirms: true);

        Assert.Empty(await PastRestorer.ListAsync(test.Beside(), test.Environment, Cancel));
        Assert.Contains("A salvage gave up", Assert.Single(await test.CheckAsync()));
    }

    [Fact]
    public async Task A_disk_that_holds_what_a_salvage_gave_up_is_set_aside_and_not_deleted()
    {
        await using var test = await StoppedAfterThreeFilesAsync();
        test.Store.FlipBit(test.Store.Keys("log/")[^1], ^20);
        await using var spare = new TestVolume(store: test.Store);
        await SalvageAsync(spare, confirms: true);

        test.Options = test.Options with { TakeOver = true };
        await test.OpenAsync();

        Assert.Single(Directory.GetDirectories(Path.Combine(test.Options.DataDirectory, "set-aside")));
    }

    [Fact]
    public async Task A_snapshot_is_listed_and_opens_without_the_log_after_it()
    {
        await using var test = await StoppedAfterThreeFilesAsync();
        test.Store.FlipBit(test.Store.Keys("log/")[^1], ^20);

        var snapshots = await PastRestorer.ListAsync(test.Beside(), test.Environment, Cancel);
        await using var past = await test.OpenPastAsync(new PastPoint.Named("first"));

        Assert.Equal("first", Assert.Single(snapshots).Name);
        await past.Files.AssertHoldsAsync("a", Noise(100));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_volume_is_rolled_back_to_a_snapshot_though_its_newest_log_object_is_damaged(bool losesDisk)
    {
        await using var test = await StoppedAfterThreeFilesAsync(losesDisk);
        test.Store.FlipBit(test.Store.Keys("log/")[^1], ^20);
        Task RollBackAsync() =>
            Volume.RollBackAsync(test.Options, test.Environment, new PastPoint.Named("first"), _ => true, null, Cancel);

        if (losesDisk)
        {
            Assert.Contains("salvage", (await Assert.ThrowsAnyAsync<VolumeException>(RollBackAsync)).Message);
            await SalvageAsync(test, confirms: true);
        }

        await RollBackAsync();
        await test.RestartAsync(loseDisk: true);

        Assert.Equal(["a"], test.Files.Names());
    }

    [Fact]
    public async Task A_salvage_says_what_is_lost_changes_nothing_unasked_and_keeps_all_before_the_damage()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("kept", Noise(MiB));
        var sound = test.Store.Keys("log/").Count;
        await test.Files.SaveAsync("damaged", Noise(100));
        await test.Files.SaveAsync("later", Noise(100));
        await test.CrashAsync(loseDisk: true);
        test.Store.FlipBit(test.Store.Keys("log/")[sound], ^20);
        var before = test.Store.Fingerprint();

        var plan = await SalvageAsync(test, confirms: false);
        Assert.Equal((1, 2, false), (plan.UnreadableObjects, plan.LostChanges, plan.UsesDisk));
        Assert.Equal(before, test.Store.Fingerprint());

        await SalvageAsync(test, confirms: true);
        Directory.Delete(test.Options.DataDirectory, recursive: true);
        await test.OpenAsync();
        Assert.Equal(["kept"], test.Files.Names());
        await test.Files.AssertHoldsAsync("kept", Noise(MiB));
        Assert.Contains("A salvage gave up", Assert.Single(await test.CheckAsync()));

        await test.Volume.DismissDamageAsync(Cancel);
        Assert.Empty(await test.CheckAsync());
    }

    [Fact]
    public async Task A_salvage_with_the_last_data_directory_loses_nothing_of_a_log_without_its_end()
    {
        await using var test = await StoppedAfterThreeFilesAsync();
        test.Store[test.Store.Keys("log/")[^1]] = null;
        Assert.Contains("salvage", await test.RefusalAsync());

        var plan = await SalvageAsync(test, confirms: true);
        await test.RestartAsync(loseDisk: true);

        Assert.Equal((true, false), (plan.UsesDisk, plan.Loses));
        Assert.Equal(["a", "b", "c"], test.Files.Names());
    }

    [Fact]
    public async Task A_whole_log_is_not_salvaged()
    {
        await using var test = await StoppedAfterThreeFilesAsync();
        var before = test.Store.Fingerprint();

        var refusal = await Assert.ThrowsAsync<VolumeException>(() => SalvageAsync(test, confirms: true));

        Assert.Contains("nothing to salvage", refusal.Message);
        Assert.Equal(before, test.Store.Fingerprint());
    }

    [Theory]
    [InlineData("manifest")]
    [InlineData("000000")]
    public async Task A_broken_checkpoint_whose_log_tail_is_lost_too_is_reported(string part)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(100));
        var before = test.Store.Keys("log/");
        await test.CheckpointAsync();
        await test.CrashAsync(loseDisk: true);
        var key = test.Store.Keys("checkpoints/").Single(key => key.EndsWith(part, StringComparison.Ordinal));

        test.Store.FlipBit(key, ^20);
        test.Store.Keys("log/").Except(before).ToList().ForEach(later => test.Store[later] = null);

        Assert.Contains("the end of the log may be lost", Assert.Single(await test.CheckAsync()));
        await test.OpenAsync();
        Assert.Contains(key, Assert.Single(test.Volume.Status.Damage));
    }

    [Fact]
    public async Task With_a_single_writer_a_put_that_lands_on_the_next_fence_breaks_nothing()
    {
        await using var test = await TestVolume.StartAsync(options => options with { SingleWriter = true });
        await test.Files.SaveAsync("before", Noise(100));
        Action? late = null;
        test.Store.Interceptor = (request, run, cancellation) =>
        {
            if (late is null && request.Writes && request.IsUnder("log/"))
            {
                late = run;
                return Task.Delay(Timeout.Infinite, cancellation);
            }

            run();
            return Task.CompletedTask;
        };
        await test.Files.MakeAsync("meanwhile");
        await UntilAsync(() => late is not null);
        await test.RestartAsync();
        await test.Files.SaveAsync("after", Noise(100));
        var (keys, contents) = (test.Store.Keys("log/"), test.Store.Fingerprint());

        late!();
        Assert.Equal(keys, test.Store.Keys("log/"));
        Assert.NotEqual(contents, test.Store.Fingerprint());

        Assert.Empty(await test.CheckAsync());
        await test.RestartAsync();
        await test.RestartAsync(loseDisk: true);
        Assert.Equal(["after", "before", "meanwhile"], test.Files.Names());
    }

    private static async Task<TestVolume> StoppedAfterThreeFilesAsync(bool losesDisk = false)
    {
        var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("a", Noise(100));
        await test.Volume.CreateSnapshotAsync("first", Cancel);
        await test.Files.SaveAsync("b", Noise(MiB));
        await test.Files.SaveAsync("c", Noise(100));
        await test.CrashAsync(losesDisk);
        return test;
    }

    private static async Task<SalvagePlan> SalvageAsync(TestVolume test, bool confirms)
    {
        SalvagePlan? shown = null;
        bool Confirm(SalvagePlan plan)
        {
            shown = plan;
            return confirms;
        }

        var done = await Volume.SalvageAsync(test.Options, test.Environment, Confirm, null, Cancel);
        Assert.Equal(confirms ? shown : null, done);
        return Assert.IsType<SalvagePlan>(shown);
    }
}
