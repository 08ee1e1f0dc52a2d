using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class SnapshotDirectoryTests
{
    private static readonly byte[] Old = Noise(3 * MiB, 1);

    [Fact]
    public async Task Every_directory_shows_its_past_to_a_lookup_and_to_no_listing()
    {
        await using var test = await StartWithMondayAsync();
        await test.Files.RenameAsync("d", "renamed");

        await OpenAsync(test, "renamed", "monday");

        await test.Files.AssertHoldsAsync("renamed/.snapshots/monday/file", Old);
        await test.Files.AssertHoldsAsync(".snapshots/monday/d/file", Old);
        Assert.Equal(["file"], test.Files.Names("renamed"));
        Assert.Equal(["monday"], test.Files.Names("renamed/.snapshots"));
        Assert.Null(test.Files.Find(".snapshots/monday/.snapshots"));
        Assert.Equal(test.Files.Stat("renamed").File, test.Files.Stat("renamed/.snapshots/..").File);
        Assert.Equal(test.Files.Stat(".snapshots").File, test.Files.Stat(".snapshots/monday/..").File);
    }

    [Fact]
    public async Task A_directory_has_no_past_from_before_it_was_made_and_a_real_entry_wins()
    {
        await using var test = await StartWithMondayAsync();
        await test.Files.MakeAsync("new", FileType.Directory);
        await OpenAsync(test, "", "monday");

        Assert.Empty(test.Files.Names("new/.snapshots"));
        Assert.Null(test.Files.Find("new/.snapshots/monday"));

        await test.Files.MakeAsync("d/.snapshots");
        Assert.Equal(FileType.Regular, test.Files.Stat("d/.snapshots").Type);
    }

    [Fact]
    public async Task With_the_setting_off_the_name_is_like_any_other()
    {
        await using var test = await TestVolume.StartAsync(options => options with { SnapshotDirectory = false });

        Assert.Null(test.Files.Find(".snapshots"));
    }

    [Fact]
    public async Task Ids_differ_between_snapshots_outlive_the_disk_and_go_stale_with_their_snapshot()
    {
        await using var test = await StartWithMondayAsync();
        await test.Volume.CreateSnapshotAsync("tuesday", Cancel);
        await OpenAsync(test, "d", "monday");
        await OpenAsync(test, "d", "tuesday");
        string[] paths = ["d/file", "d/.snapshots/monday/file", "d/.snapshots/tuesday/file", "d", "d/.snapshots"];
        Assert.Distinct(paths.Select(path => test.Files.Stat(path).Id));
        var file = test.Files.Stat("d/.snapshots/monday/file");

        await test.RestartAsync(loseDisk: true);
        Inode? again = null;
        await UntilAsync(() => test.Files.GetAttributes(file.File, out again) != FileStatus.Busy);
        Assert.Equal(file, again);

        var listBefore = test.Files.Stat("d/.snapshots");
        await test.Volume.DeleteSnapshotAsync("monday", Cancel);
        await test.Volume.CreateSnapshotAsync("monday", Cancel);
        Assert.Equal(FileStatus.Stale, test.Files.GetAttributes(file.File, out _));
        Assert.True(test.Files.Stat("d/.snapshots").Change > listBefore.Change);
    }

    [Fact]
    public async Task The_past_takes_no_change_and_has_the_permissions_of_its_time()
    {
        await using var test = await TestVolume.StartAsync();
        var files = test.Files;
        await files.MakeAsync("secret", attributes: new() { Mode = Octal("600") });
        await files.SaveAsync("secret", [1]);
        await test.Volume.CreateSnapshotAsync("monday", Cancel);
        await files.SetAsync("secret", new() { Mode = Octal("666") });
        await OpenAsync(test, "", "monday");
        var (past, user) = (files.At(".snapshots/monday/secret", 0), new Caller(7, 7));

        Assert.Equal(FileStatus.AccessDenied, (await files.ReadAsync(user, past, new byte[1], Cancel)).Status);
        var clone = await files.CloneAsync(user, new(past, files.At("secret", 0), 0), Cancel);
        Assert.Equal(FileStatus.AccessDenied, clone.Status);

        var name = files.Place(".snapshots/monday/secret");
        FileStatus[] changes =
        [
            (await files.WriteAsync(Caller.Root, past, new byte[1], stable: true, Cancel)).Status,
            (await files.RemoveAsync(Caller.Root, name, RemoveKind.Either, Cancel)).Status,
            (await files.RenameAsync(Caller.Root, name, files.Place("out"), Cancel)).Status,
            (await files.LinkAsync(Caller.Root, past.File, files.Place("out"), Cancel)).Status,
            (await files.CloneAsync(Caller.Root, new(files.At("secret", 0), past, 0), Cancel)).Status,
            (await files.CreateAsync(Caller.Root, files.Place(".snapshots/x"), new(FileType.Fifo), Cancel)).Status,
        ];
        Assert.All(changes, status => Assert.Equal(FileStatus.ReadOnly, status));
    }

    [Fact]
    public void A_clone_from_a_snapshot_moves_no_data_and_outlives_the_snapshot() => SimulatedTime.Run(async time =>
    {
        await using var test = await time.StartAsync(
            options => NoHistory(NoCache(options)) with { Tuning = new() { ChunkSize = MiB, ExtentsInStep = 2 } });
        var files = test.Files;
        test.Sources.Store["from/file"] = Old;
        await test.ImportInPlaceAsync();
        await files.SaveAsync("in/file", Noise(2 * MiB, 2));
        await files.SaveAsync("in/file", [1, 2, 3]);
        var content = await files.LoadAsync("in/file");
        await test.Volume.CreateSnapshotAsync("monday", Cancel);
        await files.RemoveAsync("in/file");
        await time.PassAsync(60);
        await OpenAsync(test, "in", "monday");
        var (stored, read) = (test.Store.Keys("chunks/"), test.Sources.Store.BytesRead);

        await files.MakeAsync("back");
        var clone = new CloneRequest(files.At("in/.snapshots/monday/file", 0), files.At("back", 0), 0);
        Assert.Equal(content.Length, (await files.CloneAsync(Caller.Root, clone, Cancel)).Value);

        Assert.Equal(stored, test.Store.Keys("chunks/"));
        Assert.Equal(read, test.Sources.Store.BytesRead);
        await test.Volume.DeleteSnapshotAsync("monday", Cancel);
        await time.PassAsync(600);
        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("back", content);
        Assert.Empty(await test.CheckAsync());
        Assert.Equal(content.Length, test.Volume.Status.LiveBytes);
    });

    [Fact]
    public void Open_snapshots_take_turns_within_a_part_of_the_cache_size_and_close_when_idle() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(options => options with { CacheSize = 16 * MiB });
            int CountOpen() => Directory.GetDirectories(Path.Combine(test.Options.DataDirectory, "scratch")).Length;
            foreach (var number in Enumerable.Range(0, 4))
            {
                await test.Files.SaveAsync("file", [(byte)number]);
                await test.Volume.CreateSnapshotAsync($"s{number}", Cancel);
            }

            foreach (var number in Enumerable.Range(0, 8).Select(turn => turn % 4))
            {
                await OpenAsync(test, "", $"s{number}");
                await test.Files.AssertHoldsAsync($".snapshots/s{number}/file", [(byte)number]);
                Assert.Equal(1, CountOpen());
            }

            await time.PassAsync(700);
            Assert.Equal(0, CountOpen());
        });

    [Fact]
    public async Task A_damaged_snapshot_gives_an_error_and_the_present_goes_on()
    {
        await using var test = await TestVolume.StartAsync();
        var snapshot = await test.Volume.CreateSnapshotAsync("monday", Cancel);
        test.Store.FlipBit(Keys.Part(snapshot.Checkpoint, 0), ^20);

        Assert.Equal(FileStatus.Damaged, await OpenAsync(test, "", "monday"));

        Assert.Contains(test.Log.Lines, line => line.StartsWith("Snapshot monday cannot", StringComparison.Ordinal));
        await test.Files.SaveAsync("file", Old);
    }

    [Fact]
    public void A_schedule_keeps_the_newest_of_each_period_and_leaves_other_snapshots_alone() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(options => options with
            {
                SnapshotSchedule = [new(2, SnapshotPeriod.Hourly), new(1, SnapshotPeriod.Weekly)],
            });
            await test.Volume.CreateSnapshotAsync("auto-hourly-mine", Cancel);
            await test.Files.MakeAsync("file");
            foreach (var hour in Enumerable.Range(1, 3))
            {
                await test.Files.WriteAsync("file", 0, [(byte)hour]);
                time.StepClock(TimeSpan.FromHours(1));
                await time.PassAsync(20);
                await test.RestartAsync();
            }

            Assert.Equal(
                ["hourly-2030-01-01-02", "hourly-2030-01-01-03", "hourly-mine", "weekly-2029-12-31"],
                test.Files.Names(".snapshots").Select(name => name["auto-".Length..]));
            await OpenAsync(test, "", "auto-hourly-2030-01-01-02");
            await test.Files.AssertHoldsAsync(".snapshots/auto-hourly-2030-01-01-02/file", [2]);

            time.StepClock(TimeSpan.FromDays(365));
            await time.PassAsync(20);
            Assert.Contains("auto-hourly-2030-01-01-03", test.Files.Names(".snapshots"));
        });

    private static async Task<TestVolume> StartWithMondayAsync()
    {
        var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("d", FileType.Directory);
        await test.Files.SaveAsync("d/file", Old);
        await test.Volume.CreateSnapshotAsync("monday", Cancel);
        await test.Files.SaveAsync("d/file", [1, 2, 3]);
        return test;
    }

    private static async Task<FileStatus> OpenAsync(TestVolume test, string directory, string snapshot)
    {
        var list = test.Files.Stat($"{directory}/.snapshots").File;
        while (true)
        {
            var status = test.Files.Lookup(Caller.Root, list, Utf8(snapshot)).Status;
            if (status != FileStatus.Busy)
            {
                return status;
            }

            await test.Files.UntilSnapshotsOpenAsync(Cancel);
        }
    }
}
