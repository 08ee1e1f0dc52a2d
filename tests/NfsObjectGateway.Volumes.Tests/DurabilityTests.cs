using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class DurabilityTests
{
    private static readonly Tuning Impatient = new()
    {
        RoomPatience = TimeSpan.FromMilliseconds(50),
        StorePatience = TimeSpan.FromMilliseconds(50),
    };

    [Theory]
    [InlineData(1)]
    [InlineData(256 * KiB)]
    [InlineData((256 * KiB) + 1)]
    [InlineData((20 * MiB) + 12345)]
    public async Task A_committed_file_and_every_earlier_change_outlive_the_disk(int length)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("d", FileType.Directory);
        await test.Files.MakeAsync("old");
        await test.Files.RenameAsync("old", "d/new");
        await test.Files.SaveAsync("d/file", Noise(length));
        var (before, key) = (test.Files.Stat("d/file"), test.Files.HandleKey.ToArray());

        await test.RestartAsync(loseDisk: true);

        Assert.Equal(before, test.Files.Stat("d/file"));
        Assert.Equal(key, test.Files.HandleKey.ToArray());
        Assert.Equal(["file", "new"], test.Files.Names("d"));
        await test.Files.AssertHoldsAsync("d/file", Noise(length));
    }

    [Fact]
    public async Task In_commit_mode_a_change_that_the_bucket_lacks_outlives_a_crash_and_is_then_shipped()
    {
        await using var test = await TestVolume.StartAsync();
        test.Store.Silence();
        await test.Files.MakeAsync("made");

        await test.RestartAsync();
        await test.Files.CommitAsync("made");
        await test.RestartAsync(loseDisk: true);

        Assert.Equal(["made"], test.Files.Names());
    }

    [Fact]
    public void A_commit_that_waits_for_its_chunk_and_then_for_the_log_has_one_patience_for_both() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            var file = await test.Files.MakeAsync("f");
            await test.Files.WriteAsync("f", 0, Noise(MiB));
            test.Store.Interceptor = async (request, run, cancellation) =>
            {
                await Task.Delay(
                    TimeSpan.FromSeconds(request.IsUnder("chunks/") ? 10 : 60), test.Environment.Time, cancellation);
                run();
            };
            var asked = time.Now;

            Assert.Equal(FileStatus.Busy, (await test.Files.CommitAsync(file.File, Cancel)).Status);
            Assert.InRange((time.Now - asked).TotalSeconds, 14.9, 15.1);
        });

    [Fact]
    public async Task In_bucket_mode_a_change_and_a_reply_that_confirms_it_both_wait_for_the_bucket()
    {
        await using var test = await TestVolume.StartAsync(options => options with { Durability = Durability.Bucket });
        var request = new NewFile(FileType.Regular) { Mode = CreateMode.Exclusive, Verifier = 7 };
        test.Store.Silence();

        var first = test.Files.CreateAsync(Caller.Root, test.Files.Place("f"), request, Cancel).AsTask();
        await UntilAsync(() => test.Store.Held == 1);
        var repeat = test.Files.CreateAsync(Caller.Root, test.Files.Place("f"), request, Cancel).AsTask();

        Assert.False(first.IsCompleted || repeat.IsCompleted);
        test.Store.Resume();
        Assert.Equal((FileStatus.Ok, FileStatus.Ok), ((await first).Status, (await repeat).Status));
        await test.RestartAsync(loseDisk: true);
        Assert.Equal(["f"], test.Files.Names());
    }

    [Fact]
    public async Task In_disk_mode_a_commit_needs_no_store_and_the_log_waits_for_the_chunk()
    {
        await using var test = await TestVolume.StartAsync(
            options => options with { Durability = Durability.Disk, CacheSize = 0 });
        await test.Files.SaveAsync("early", Noise(10));
        await test.Volume.DrainAsync(Cancel);
        test.Store.Silence(request => request.IsUnder("chunks/"));

        await test.Files.SaveAsync("late", Noise(3 * MiB));
        await test.Files.MakeAsync("later");
        await test.Files.AssertHoldsAsync("late", Noise(3 * MiB));

        await using (var elsewhere = await TestVolume.StartAsync(store: test.Store.Copy()))
        {
            Assert.Null(elsewhere.Files.Find("later"));
            Assert.Equal(0, elsewhere.Files.Find("late")?.Size ?? 0);
            await elsewhere.Files.AssertHoldsAsync("early", Noise(10));
        }

        await test.RestartAsync();
        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("late", Noise(3 * MiB));
    }

    [Fact]
    public async Task A_commit_with_nothing_dirty_still_waits_for_earlier_changes()
    {
        await using var test = await TestVolume.StartAsync(options => options with { Tuning = Impatient });
        test.Store.Silence();
        var file = await test.Files.MakeAsync("f");

        Assert.Equal(FileStatus.Busy, (await test.Files.CommitAsync(file.File, Cancel)).Status);
    }

    [Fact]
    public async Task A_commit_saves_its_bytes_though_they_are_overwritten_during_the_upload()
    {
        await using var test = await TestVolume.StartAsync(
            options => options with { Tuning = new() { FlushAge = TimeSpan.FromHours(1) } });
        await test.Files.MakeAsync("f");
        await test.Files.WriteAsync("f", 0, Noise(MiB, 1));
        test.Store.Silence(request => request.IsUnder("chunks/"));
        var commit = test.Files.CommitAsync("f");
        await UntilAsync(() => test.Store.Held == 1);

        await test.Files.WriteAsync("f", 0, Noise(MiB, 2));
        test.Store.Resume();
        await commit;
        var seen = test.Files.Stat("f");
        await test.Files.AssertHoldsAsync("f", Noise(MiB, 2));
        await test.RestartAsync(loseDisk: true);

        await test.Files.AssertHoldsAsync("f", Noise(MiB, 1));
        Assert.NotEqual(seen.Change, test.Files.Stat("f").Change);
    }

    [Fact]
    public async Task A_truncation_during_an_upload_wins()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("f");
        test.Store.Silence(request => request.IsUnder("chunks/"));
        await test.Files.WriteAsync("f", 0, Noise(8 * MiB));
        await UntilAsync(() => test.Store.Held == 1);

        await test.Files.TruncateAsync("f", 0);
        test.Store.Resume();
        await test.Files.TruncateAsync("f", MiB);
        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);

        await test.Files.AssertHoldsAsync("f", new byte[MiB]);
    }

    [Fact]
    public async Task The_stored_size_never_rises_above_data_that_is_not_published()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("f");
        test.Store.Silence(request => request.IsUnder("chunks/01/"));
        await test.Files.WriteAsync("f", 0, Noise(8 * MiB));
        await UntilAsync(() => test.Store.Held == 1);
        await test.Files.WriteAsync("f", 8 * MiB, Noise(8 * MiB));
        await UntilAsync(() => test.Store.Keys("chunks/").Count == 1);

        await test.Files.SetAsync("f", new AttributeUpdate { Mode = Octal("600") });
        await test.Files.SaveAsync("other", Noise(10));
        await test.RestartAsync(loseDisk: true);

        Assert.Equal((0, Octal("600")), (test.Files.Stat("f").Size, test.Files.Stat("f").Mode));
    }

    [Fact]
    public async Task Growing_a_dirty_file_publishes_its_data_first()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("f");
        await test.Files.WriteAsync("f", 0, Noise(MiB));

        await test.Files.TruncateAsync("f", MiB + 5);
        await test.RestartAsync();

        await test.Files.AssertHoldsAsync("f", [.. Noise(MiB), 0, 0, 0, 0, 0]);
    }

    [Fact]
    public async Task Dirty_data_that_nobody_commits_reaches_the_bucket_by_age()
    {
        await using var test = await TestVolume.StartAsync(
            options => options with { Tuning = new() { FlushAge = TimeSpan.FromMilliseconds(20) } });
        await test.Files.MakeAsync("f");
        await test.Files.WriteAsync("f", 0, Noise(MiB));

        await UntilAsync(() => test.Volume.Status.PendingBytes == 0);
        await test.RestartAsync(loseDisk: true);

        await test.Files.AssertHoldsAsync("f", Noise(MiB));
    }

    [Fact]
    public async Task The_write_verifier_and_the_change_attribute_are_new_after_every_start()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(10));
        var (verifiers, changes) = (new HashSet<ulong>(), new HashSet<ulong>());

        for (var run = 0; run < 4; run++)
        {
            await test.Files.WriteAsync("f", 0, Noise(10, run));
            Assert.True(verifiers.Add(test.Files.WriteVerifier));
            Assert.True(changes.Add(test.Files.Stat("f").Change));
            await test.RestartAsync(loseDisk: run % 2 == 0);
        }
    }

    [Fact]
    public async Task A_handle_from_before_a_lost_disk_never_names_the_file_that_got_its_number()
    {
        await using var test = await TestVolume.StartAsync();
        test.Store.Silence();
        var lost = await test.Files.MakeAsync("lost");
        await test.RestartAsync(loseDisk: true);

        var heir = await test.Files.MakeAsync("heir");

        Assert.Equal(lost.Id, heir.Id);
        Assert.Equal(FileStatus.Stale, test.Files.GetAttributes(lost.File, out _));
    }

    [Fact]
    public async Task A_silent_store_bounds_dirty_data_spares_other_calls_and_is_recovered_from()
    {
        await using var test = await TestVolume.StartAsync(options => options with { Memory = 128 * MiB });
        await test.Files.SaveAsync("cached", Noise(MiB));
        await test.Files.MakeAsync("stream");
        await test.Files.MakeAsync("small");
        test.Options = test.Options with { Tuning = Impatient };
        await test.RestartAsync();
        test.Store.Silence();

        var written = 0;
        while ((await test.Files.WriteAsync(Caller.Root, test.Files.At("stream", written), Noise(MiB), false, Cancel))
            .Status == FileStatus.Ok)
        {
            written += MiB;
            Assert.InRange(written, 0, test.Volume.Status.DirtyLimit);
        }

        await test.Files.WriteAsync("small", 0, Noise(KiB));
        await test.Files.AssertHoldsAsync("cached", Noise(MiB));
        Assert.Equal(FileStatus.Busy, (await test.Files.CommitAsync(test.Files.Stat("stream").File, Cancel)).Status);
        test.Store.Resume();
        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);
        Assert.Equal(written, test.Files.Stat("stream").Size);
    }

    [Fact]
    public async Task A_full_outbox_makes_changes_wait_instead_of_growing()
    {
        await using var test = await TestVolume.StartAsync(
            options => options with { Tuning = Impatient with { OutboxSize = 2 * KiB } });
        test.Store.Silence();

        var statuses = new List<FileStatus>();
        while (statuses is not [.., FileStatus.Busy] && statuses.Count < 100)
        {
            var place = test.Files.Place($"{statuses.Count}");
            statuses.Add((await test.Files.CreateAsync(Caller.Root, place, new(FileType.Fifo), Cancel)).Status);
        }

        Assert.Equal(FileStatus.Busy, statuses[^1]);
        Assert.Equal(statuses.Count - 1, test.Files.Names().Count);
    }

    [Fact]
    public async Task Refusals_and_lost_replies_from_the_store_lose_nothing_and_fence_nobody()
    {
        await using var test = await TestVolume.StartAsync();
        var calls = 0;
        test.Store.Interceptor = (_, run, _) =>
        {
            var turn = Interlocked.Increment(ref calls) % 3;
            if (turn != 1)
            {
                run();
            }

            return turn == 0 ? Task.CompletedTask : throw new StoreException((StoreFault)(turn - 1), "no");
        };

        await test.Files.SaveAsync("small", Noise(10));
        await test.Files.SaveAsync("large", Noise(MiB));

        Assert.False(test.Volume.Stopped.IsCompleted);
        test.Store.Interceptor = null;
        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("small", Noise(10));
        await test.Files.AssertHoldsAsync("large", Noise(MiB));
    }

    [Fact]
    public async Task A_call_that_landed_just_before_a_crash_succeeds_when_it_is_sent_again()
    {
        await using var test = await TestVolume.StartAsync();
        var (make, move, remove) = (Call(1), Call(2), Call(3));
        var directory = new NewFile(FileType.Directory);
        await test.Files.MakeAsync("victim");
        var made = await test.Files.CreateAsync(make, test.Files.Place("a"), directory, Cancel);
        await test.Files.RenameAsync(move, test.Files.Place("a"), test.Files.Place("b"), Cancel);
        await test.Files.RemoveAsync(remove, test.Files.Place("victim"), RemoveKind.Either, Cancel);

        await test.RestartAsync();

        var files = test.Files;
        Assert.Equal(made.File!.File, (await files.CreateAsync(make, files.Place("a"), directory, Cancel)).File?.File);
        Assert.Equal(FileStatus.Ok, (await files.RenameAsync(move, files.Place("a"), files.Place("b"), Cancel)).Status);
        Assert.Equal(FileStatus.Ok, (await files.RemoveAsync(remove, files.Place("victim"), default, Cancel)).Status);
        Assert.Equal(
            FileStatus.NotFound, (await files.RemoveAsync(Call(4), files.Place("victim"), default, Cancel)).Status);
        Assert.Equal(["b"], files.Names());
    }

    [Theory]
    [InlineData(125, 0)]
    [InlineData(0, 125)]
    public void An_old_call_is_a_new_one_also_across_a_restart(int secondsBefore, int secondsAfter) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            async Task PublishAsync(byte[] content)
            {
                await test.Files.SaveAsync("draft", content);
                await test.Files.RenameAsync(Call(1), test.Files.Place("draft"), test.Files.Place("report"), Cancel);
            }

            await PublishAsync([1]);
            await time.PassAsync(secondsBefore);
            await test.RestartAsync();
            await time.PassAsync(secondsAfter);
            await PublishAsync([2]);

            await test.Files.AssertHoldsAsync("report", [2]);
        });

    [Fact]
    public void An_old_call_is_forgotten_though_the_sets_after_it_have_come_round_to_its_slot() =>
        SimulatedTime.Run(async time =>
        {
            const int CallSlots = 16384;
            await using var test = await time.StartAsync();
            var directory = new NewFile(FileType.Directory);
            await test.Files.CreateAsync(Call(1), test.Files.Place("old"), directory, Cancel);
            await time.PassAsync(90);
            await Task.WhenAll(
                Enumerable.Range(0, CallSlots).Select(_ => test.Files.SetAsync("old", new() { Uid = 1 })));
            await time.PassAsync(35);

            await test.RestartAsync();

            var again = await test.Files.CreateAsync(Call(1), test.Files.Place("old"), directory, Cancel);
            Assert.Equal(FileStatus.Exists, again.Status);
        });

    [Fact]
    public void Forgetting_old_calls_spares_a_recent_one() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            var directory = new NewFile(FileType.Directory);
            await test.Files.CreateAsync(Call(1), test.Files.Place("old"), directory, Cancel);
            await time.PassAsync(100);
            await test.Files.CreateAsync(Call(2), test.Files.Place("recent"), directory, Cancel);
            await time.PassAsync(30);

            await test.RestartAsync();

            var old = await test.Files.CreateAsync(Call(1), test.Files.Place("old"), directory, Cancel);
            var recent = await test.Files.CreateAsync(Call(2), test.Files.Place("recent"), directory, Cancel);
            Assert.Equal((FileStatus.Exists, FileStatus.Ok), (old.Status, recent.Status));
        });

    private static Caller Call(ulong identity) => Caller.Root with { CallIdentity = identity };
}
