using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Recovery;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Checkpoints that hold only the changes since another, and the catalog of snapshots.</summary>
public sealed class DeltaCheckpointTests
{
    private const int Files = 3000;

    [Fact]
    public void A_snapshot_after_a_small_change_uploads_a_small_part_and_opens_after_those_below_it_are_deleted() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await FilledAsync(time);
            var image = await UploadedForAsync(test, "first");
            await test.Files.SaveAsync("note", Utf8("second"));
            Assert.InRange(await UploadedForAsync(test, "second"), 1, image / 20);
            await test.Files.RemoveAsync("note");
            await test.Files.SaveAsync("other", Utf8("third"));
            Assert.InRange(await UploadedForAsync(test, "third"), 1, image / 20);

            await test.Volume.DeleteSnapshotAsync("first", Cancel);
            await test.Volume.DeleteSnapshotAsync("second", Cancel);
            await test.Files.RemoveAsync("other");
            await ReplaceBothChainsAsync(time, test);

            await using var past = await test.OpenPastAsync(new PastPoint.Named("third"));
            await past.Files.AssertHoldsAsync("other", Utf8("third"));
            Assert.Null(past.Files.Find("note"));
            Assert.Equal(Files + 2, past.Status.Files);
            Assert.Empty(await test.CheckAsync());
        });

    [Fact]
    public void Damage_to_the_image_below_the_newest_checkpoints_costs_nothing_of_the_present() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await FilledAsync(time);
            var image = await test.Volume.CreateSnapshotAsync("image", Cancel);
            for (var number = 0; number < 4; number++)
            {
                await test.Files.SaveAsync($"note-{number}", Noise(10, number));
                await test.CheckpointAsync();
                await time.PassAsync(15);
            }

            await test.CrashAsync(loseDisk: true);
            test.Store.FlipBit(Keys.Part(image.Checkpoint, 0), ^20);
            await test.OpenAsync();

            Assert.Equal(Files + 5, test.Volume.Status.Files);
            await test.Files.AssertHoldsAsync("note-3", Noise(10, 3));
        });

    [Theory]
    [InlineData("log damaged")]
    [InlineData("base missing")]
    [InlineData("base cut short")]
    [InlineData("base changed a while ago")]
    [InlineData("asked for")]
    public void A_snapshot_is_a_whole_image_when_a_delta_would_not_do(string reason) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await FilledAsync(time);
            var image = await UploadedForAsync(test, "first");
            await test.Files.SaveAsync("note", Utf8("kept"));
            var part = Keys.Part(test.Volume.Snapshots[0].Checkpoint, 0);
            if (reason == "log damaged")
            {
                test.Store.FlipBit(test.Store.Keys("log/")[^1], ^3);
            }
            else if (reason == "base changed a while ago")
            {
                test.Store.FlipBit(part, ^20);
                await time.PassAsync(601);
            }
            else if (reason != "asked for")
            {
                test.Store[part] = reason == "base missing" ? null : test.Store[part]![..100];
            }

            Assert.True(await UploadedForAsync(test, "second", isWhole: reason == "asked for") > image / 2);

            await using var past = await test.OpenPastAsync(new PastPoint.Named("second"));
            await past.Files.AssertHoldsAsync("note", Utf8("kept"));
        });

    [Fact]
    public void Many_snapshots_do_not_keep_the_log_from_being_collected() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await FilledAsync(time, logObjects: 10);
            for (var number = 0; number < 30; number++)
            {
                await test.Files.SaveAsync($"note-{number}", Noise(10));
                await test.CheckpointAsync();
                await time.PassAsync(6);
            }

            await time.PassAsync(15);

            Assert.InRange(test.Store.Keys("log/").Count, 1, 60);
        });

    [Fact]
    public void Listing_takes_a_few_requests_and_opening_a_snapshot_reads_no_log() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await FilledAsync(time);
            await test.Volume.CreateSnapshotAsync("gone", Cancel);
            await test.Volume.CreateSnapshotAsync("kept", Cancel);
            await test.Volume.DeleteSnapshotAsync("gone", Cancel);
            await test.CrashAsync();
            var before = test.Store.Requests.Count;

            Assert.Equal(["kept"], await ListAsync(test));
            Assert.InRange(test.Store.Requests.Count - before, 1, 5);
            await using var past = await test.OpenPastAsync(new PastPoint.Named("kept"));
            Assert.DoesNotContain(test.Store.Requests.Skip(before), request => request.IsUnder("log/"));
        });

    [Fact]
    public void A_damaged_catalog_is_passed_over_and_the_next_writer_replaces_it() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            await test.Volume.CreateSnapshotAsync("kept", Cancel);
            await test.CrashAsync();
            var damaged = test.Store.Keys(Keys.Catalogs)[^1];
            test.Store.FlipBit(damaged, ^3);

            Assert.Equal(["kept"], await ListAsync(test));
            await test.OpenAsync();
            await time.PassAsync(20);
            Assert.NotEqual(damaged, Assert.Single(test.Store.Keys(Keys.Catalogs)));
        });

    [Fact]
    public void A_catalog_from_before_a_name_was_used_again_is_passed_over() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await FilledAsync(time);
            await test.Volume.CreateSnapshotAsync("nightly", Cancel);
            var key = test.Store.Keys(Keys.Catalogs)[^1];
            var old = test.Store[key];
            await test.Volume.DeleteSnapshotAsync("nightly", Cancel);
            await test.Files.SaveAsync("note", Utf8("new"));
            await test.Volume.CreateSnapshotAsync("nightly", Cancel);
            await test.CrashAsync();
            test.Store.Keys(Keys.Catalogs).ForEach(other => test.Store[other] = null);
            test.Store[key] = old;

            await using var past = await test.OpenPastAsync(new PastPoint.Named("nightly"));

            await past.Files.AssertHoldsAsync("note", Utf8("new"));
        });

    [Fact]
    public void A_salvage_does_not_bring_back_a_deleted_snapshot_that_a_delta_rests_on() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await FilledAsync(time);
            await test.Volume.CreateSnapshotAsync("deleted", Cancel);
            await test.Volume.CreateSnapshotAsync("kept", Cancel);
            await test.Volume.DrainAsync(Cancel);
            var deletion = Keys.Log(test.Volume.Status.LogSequence + 1);
            await test.Volume.DeleteSnapshotAsync("deleted", Cancel);
            await test.CrashAsync(loseDisk: true);
            test.Store.FlipBit(deletion, ^3);

            await Volume.SalvageAsync(test.Options, test.Environment, _ => true, null, Cancel);

            Assert.Equal(["kept"], await ListAsync(test));
        });

    [Fact]
    public void A_snapshot_that_is_deleted_in_a_full_bucket_is_no_longer_listed() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            await test.Volume.CreateSnapshotAsync("gone", Cancel);
            await time.PassAsync(20);
            FullBucketTests.LimitToPresentSize(test.Store);

            await test.Volume.DeleteSnapshotAsync("gone", Cancel);

            Assert.Empty(await ListAsync(test));
        });

    private static async Task<TestVolume> FilledAsync(SimulatedTime time, int logObjects = 5000)
    {
        var tuning = new Tuning { SmallestBase = 0, CheckpointLogObjects = logObjects };
        var test = await time.StartAsync(options => NoHistory(options) with { Tuning = tuning });
        await Task.WhenAll(Enumerable.Range(0, Files)
            .Select(number => test.Files.MakeAsync(Convert.ToHexString(Noise(16, number)))));
        return test;
    }

    // The first checkpoint of each run is an image.
    private static async Task ReplaceBothChainsAsync(SimulatedTime time, TestVolume test)
    {
        for (var run = 0; run < 2; run++)
        {
            await test.RestartAsync();
            await test.CheckpointAsync();
            await time.PassAsync(30);
        }
    }

    private static async Task<long> UploadedForAsync(TestVolume test, string name, bool isWhole = false) =>
        test.Store.Bytes(Keys.Folder((await test.Volume.CreateSnapshotAsync(name, isWhole, Cancel)).Checkpoint));

    private static async Task<List<string>> ListAsync(TestVolume test) =>
        (await PastRestorer.ListAsync(test.Beside(), test.Environment, Cancel)).ConvertAll(snapshot => snapshot.Name);
}
