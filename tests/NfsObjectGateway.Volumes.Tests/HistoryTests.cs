using System.Globalization;
using System.Text.RegularExpressions;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class HistoryTests
{
    private static VolumeOptions TenMinutes(VolumeOptions options) =>
        options with { History = TimeSpan.FromMinutes(10), Tuning = new() { CheckpointLogObjects = 5 } };

    [Fact]
    public void Every_moment_in_the_window_is_restorable_and_older_ones_give_their_space_back() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(TenMinutes);
            var moments = new List<PastPoint>();
            for (var minute = 0; minute < 20; minute++)
            {
                await test.Files.SaveAsync("f", Noise(MiB, minute));
                await time.PassAsync(30);
                moments.Add(new PastPoint.At(time.Now));
                await time.PassAsync(30);
            }

            for (var minute = 10; minute < 20; minute++)
            {
                await using var past = await test.OpenPastAsync(moments[minute]);
                await past.Files.AssertHoldsAsync("f", Noise(MiB, minute));
            }

            var refusal = await Assert.ThrowsAsync<VolumeException>(() => test.OpenPastAsync(moments[7]));
            Assert.Contains("before the history", refusal.Message);
            Assert.InRange(test.Store.Keys("chunks/").Count, 10, 12);

            var named = Regex.Match(refusal.Message, @"which starts at (\S+)\. ").Groups[1].Value;
            var earliest = DateTimeOffset.Parse(named, CultureInfo.InvariantCulture);
            await (await test.OpenPastAsync(new PastPoint.At(earliest))).DisposeAsync();
            await Assert.ThrowsAsync<VolumeException>(
                () => test.OpenPastAsync(new PastPoint.At(earliest.AddSeconds(-1.001))));
        });

    [Fact]
    public void A_clock_that_jumps_ahead_shortens_the_history_but_breaks_no_restore() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            await test.Files.SaveAsync("f", Noise(MiB, 1));
            var first = new PastPoint.At(time.Now);
            await time.PassAsync(1);
            await test.Files.SaveAsync("f", Noise(MiB, 2));

            time.StepClock(TimeSpan.FromDays(2));
            await time.PassAsync(30);
            time.StepClock(TimeSpan.FromDays(-2));

            Assert.Single(test.Store.Keys("chunks/"));
            await Assert.ThrowsAsync<VolumeException>(() => test.OpenPastAsync(first));
        });

    [Theory]
    [InlineData(1)]
    [InlineData(-1)]
    public void One_write_under_a_wrong_clock_hides_no_moment_before_or_after_it(int hours) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            await test.Files.SaveAsync("1-before", Noise(10));
            await time.PassAsync(5);
            var before = time.Now;
            await time.PassAsync(5);
            time.StepClock(TimeSpan.FromHours(hours));
            await test.Files.SaveAsync("2-during", Noise(10));
            time.StepClock(TimeSpan.FromHours(-hours));
            await time.PassAsync(5);
            await test.Files.SaveAsync("3-after", Noise(10));
            await time.PassAsync(5);
            var after = time.Now;
            await time.PassAsync(5);
            await test.Files.SaveAsync("4-last", Noise(10));

            foreach (var (moment, files) in new[] { (before, 1), (after, 3), (time.Now, 4) })
            {
                await using var past = await test.OpenPastAsync(new PastPoint.At(moment));
                Assert.Equal(test.Files.Names()[..files], past.Files.Names());
            }
        });

    [Fact]
    public void A_moment_that_a_wrong_clock_has_pushed_out_of_the_history_is_not_answered_in_silence() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(options => options with { History = TimeSpan.FromMinutes(5) });
            await time.PassAsync(5);
            var before = time.Now;
            await time.PassAsync(5);
            time.StepClock(TimeSpan.FromHours(-1));
            await test.Files.SaveAsync("later", Noise(10));
            await test.CheckpointAsync();
            time.StepClock(TimeSpan.FromHours(1));
            await test.CheckpointAsync();
            await time.PassAsync(20);

            await using var past = await test.OpenPastAsync(new PastPoint.At(before));

            Assert.Contains(test.Log.Lines, line => line.Contains("stepped back"));
        });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_last_write_under_a_clock_that_was_ahead_is_found_or_warned_of(bool livesOn) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            await time.PassAsync(1);
            time.StepClock(TimeSpan.FromHours(1));
            await test.Files.SaveAsync("f", Noise(10));
            time.StepClock(TimeSpan.FromHours(-1));
            await (livesOn ? Task.CompletedTask : test.CrashAsync());
            await time.PassAsync(10);

            await using var past = await test.OpenPastAsync(new PastPoint.At(time.Now.AddSeconds(-9)));

            Assert.Equal(livesOn ? ["f"] : [], past.Files.Names());
            Assert.Contains(test.Log.Lines, line => line.Contains(livesOn ? "stepped back" : "clock that was ahead"));
        });

    [Fact]
    public void A_snapshot_holds_only_its_own_chunks_until_it_is_deleted() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(NoHistory);
            await test.Files.SaveAsync("f", Noise(MiB, 1));
            await test.Files.WriteAsync("f", 0, Noise(MiB, 2));
            await test.Volume.CreateSnapshotAsync("keep", Cancel);
            for (var round = 3; round < 8; round++)
            {
                await test.Files.SaveAsync("f", Noise(MiB, round));
                await test.CheckpointAsync();
            }

            await time.PassAsync(60);
            await test.RestartAsync(loseDisk: true);

            Assert.Equal(2, test.Store.Keys("chunks/").Count);
            Assert.Equal("keep", Assert.Single(test.Volume.Snapshots).Name);
            await using (var past = await test.OpenPastAsync(new PastPoint.Named("keep")))
            {
                await past.Files.AssertHoldsAsync("f", Noise(MiB, 2));
            }

            await time.PassAsync(60);
            await test.Volume.DeleteSnapshotAsync("keep", Cancel);
            await time.PassAsync(60);
            Assert.Single(test.Store.Keys("chunks/"));
            Assert.Equal(4, test.Store.Keys("checkpoints/").Count);
        });

    [Fact]
    public async Task The_past_is_read_only_is_not_taken_for_the_live_volume_and_leaves_the_bucket_alone()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(10));
        await test.Volume.CreateSnapshotAsync("before", Cancel);
        await test.Files.RemoveAsync("f");
        await test.Volume.DrainAsync(Cancel);
        var before = test.Store.Fingerprint();

        await using var past = await test.OpenPastAsync(new PastPoint.Named("before"));
        var files = past.Files;

        var write = await files.WriteAsync(Caller.Root, files.At("f", 0), Noise(1), true, Cancel);
        Assert.Equal(FileStatus.ReadOnly, write.Status);
        Assert.Equal(
            FileStatus.ReadOnly, (await files.RemoveAsync(Caller.Root, files.Place("f"), default, Cancel)).Status);
        await files.CommitAsync("f");
        await files.AssertHoldsAsync("f", Noise(10));
        Assert.NotEqual(test.Files.VolumeId, files.VolumeId);
        Assert.Equal(before, test.Store.Fingerprint());
        await test.Files.SaveAsync("live", Noise(10));
    }

    [Fact]
    public async Task A_read_only_gateway_on_a_stopped_writers_data_directory_loses_nothing_that_waits_there()
    {
        await using var test = await TestVolume.StartAsync(options => options with { Durability = Durability.Disk });
        await test.Volume.CreateSnapshotAsync("empty", Cancel);
        test.Store.Silence();
        await test.Files.SaveAsync("waiting", Noise(3 * MiB));
        await test.CrashAsync();
        test.Store.Resume();

        var point = new PastPoint.Named("empty");
        await using (var past = await Volume.OpenPastAsync(test.Options, test.Environment, point, null, Cancel))
        {
            Assert.Empty(past.Files.Names());
        }

        var refusal = await Assert.ThrowsAsync<VolumeException>(
            () => Volume.OpenReplicaAsync(test.Options, test.Environment, null, Cancel));
        Assert.Contains("a --data-dir of its own", refusal.Message);
        await test.OpenAsync();
        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("waiting", Noise(3 * MiB));
    }

    [Fact]
    public void A_roll_back_restores_the_tree_keeps_the_bookkeeping_and_can_be_undone() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(TenMinutes);
            await test.Files.SaveAsync("old", Noise(MiB, 1));
            await test.Files.SaveAsync("small", Noise(10));
            var (old, then) = (test.Files.Stat("old"), new PastPoint.At(time.Now));
            await time.PassAsync(1);
            await test.Files.RemoveAsync("old");
            await test.Files.SaveAsync("new", Noise(MiB, 2));
            var newer = test.Files.Stat("new");
            await test.Volume.Records.SetAsync("client", [1], [2], Cancel);
            await test.CrashAsync();

            var undo = await RollBackAsync(test, then);
            await test.OpenAsync();
            await time.PassAsync(1000);

            Assert.Equal(["old", "small"], test.Files.Names());
            Assert.Equal(old with { Change = 0 }, test.Files.Stat("old") with { Change = 0 });
            Assert.True(test.Files.Stat("old").Change > newer.Change);
            Assert.Equal([2], Assert.Single(test.Volume.Records.List("client")).Value);
            Assert.True((await test.Files.MakeAsync("newest")).Id.Value > newer.Id.Value);
            await test.RestartAsync(loseDisk: true);
            await test.Files.AssertHoldsAsync("old", Noise(MiB, 1));
            Assert.Empty(await test.CheckAsync());

            await test.CrashAsync();
            await RollBackAsync(test, new PastPoint.Named(undo!.Name));
            await test.RestartAsync(loseDisk: true);
            Assert.Equal(["new", "small"], test.Files.Names());
            await test.Files.AssertHoldsAsync("new", Noise(MiB, 2));
        });

    [Fact]
    public async Task A_roll_back_that_is_declined_or_impossible_changes_nothing_and_fences_nobody()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Volume.CreateSnapshotAsync("there", Cancel);
        var before = test.Store.Fingerprint();
        Task<Metadata.Snapshot?> TryAsync(PastPoint point) =>
            Volume.RollBackAsync(test.Beside(), test.Environment, point, _ => false, null, Cancel);

        Assert.Null(await TryAsync(new PastPoint.Named("there")));
        await Assert.ThrowsAsync<VolumeException>(() => TryAsync(new PastPoint.Named("absent")));
        await Assert.ThrowsAsync<VolumeException>(() => TryAsync(new PastPoint.At(DateTimeOffset.UnixEpoch)));
        await Assert.ThrowsAsync<VolumeException>(() => TryAsync(new PastPoint.At(DateTimeOffset.MaxValue)));
        Assert.Equal(before, test.Store.Fingerprint());
    }

    [Theory]
    [InlineData("")]
    [InlineData("2030-01-01")]
    [InlineData("a/b")]
    [InlineData("taken")]
    public async Task A_snapshot_name_that_is_taken_or_could_be_misread_is_refused(string name)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Volume.CreateSnapshotAsync("taken", Cancel);

        await Assert.ThrowsAsync<VolumeException>(() => test.Volume.CreateSnapshotAsync(name, Cancel));

        Assert.Single(test.Volume.Snapshots);
    }

    private static Task<Metadata.Snapshot?> RollBackAsync(TestVolume test, PastPoint point) =>
        Volume.RollBackAsync(test.Options, test.Environment, point, _ => true, null, Cancel);
}
