namespace NfsObjectGateway.Volumes.Tests;

public sealed class DamageTests
{
    private const int Frame = 64 * KiB;
    private static readonly string[] Three = ["a", "b", "c"];

    [Fact]
    public async Task A_flipped_bit_fails_its_own_frame_only_and_check_names_every_path()
    {
        await using var test = await TestVolume.StartAsync(NoCache);
        await test.Files.MakeAsync("d", FileType.Directory);
        await test.Files.SaveAsync("d/f", Noise(MiB));
        await test.Files.LinkAsync(Caller.Root, test.Files.Stat("d/f").File, test.Files.Place("link"), Cancel);
        await test.Files.SaveAsync("sound", Noise(MiB));
        var key = test.Store.Keys("chunks/")[0];
        test.Store.FlipBit(key, (3 * Frame) + 1000);

        for (var frame = 0; frame < 16; frame++)
        {
            var (status, data) = await ReadAsync(test, "d/f", frame * Frame, Frame);
            Assert.Equal(frame == 3 ? FileStatus.Damaged : FileStatus.Ok, status);
            Assert.True(frame == 3 || data.AsSpan().SequenceEqual(Noise(MiB).AsSpan(frame * Frame, Frame)));
        }

        Assert.Equal(1, test.Volume.Status.ChecksumFailures);
        Assert.Contains(test.Log.Lines, line => line.Contains(key));
        Assert.Empty(await test.CheckAsync(readData: false));
        var problem = $"has data in {key}, which is damaged in 1 of 16 frames";
        Assert.Equal([$"/d/f: {problem}", $"/link: {problem}"], (await test.CheckAsync()).Order());
    }

    [Theory]
    [InlineData("missing")]
    [InlineData("cut short")]
    [InlineData("swapped with another")]
    [InlineData("from another volume")]
    [InlineData("shuffled")]
    public async Task A_wrong_object_gives_an_error_and_never_wrong_bytes(string how)
    {
        await using var test = await TestVolume.StartAsync(NoCache);
        await using var other = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(MiB, 1));
        await test.Files.SaveAsync("g", Noise(MiB, 2));
        await other.Files.SaveAsync("f", Noise(MiB, 3));
        var keys = test.Store.Keys("chunks/");
        var sound = test.Store[keys[0]]!;
        var frame = (sound.Length - 8) / 16;
        test.Store[keys[0]] = how switch
        {
            "missing" => null,
            "cut short" => sound[..1000],
            "swapped with another" => test.Store[keys[1]],
            "from another volume" => other.Store[keys[0]]!,
            _ => [.. sound[..8], .. sound[(8 + frame)..], .. sound[8..(8 + frame)]],
        };

        Assert.Equal(FileStatus.Damaged, (await ReadAsync(test, "f", 0, 100)).Status);
        Assert.StartsWith(
            "/f: ", Assert.Single(await test.CheckAsync(readData: how is not ("missing" or "cut short"))));

        test.Store[keys[0]] = sound;
        await test.Files.AssertHoldsAsync("f", Noise(MiB, 1));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(300_000)]
    public async Task A_damaged_cache_file_is_fetched_again(int offset)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(MiB));
        await test.CrashAsync();
        Overwrite(Assert.Single(Directory.GetFiles(Path.Combine(test.Options.DataDirectory, "cache"))), offset, [1, 2]);
        await test.OpenAsync();

        await test.Files.AssertHoldsAsync("f", Noise(MiB));
        var requests = test.Store.Requests.Count;
        await test.Files.AssertHoldsAsync("f", Noise(MiB));

        Assert.Equal((1, 0), (test.Volume.Status.CacheChecksumFailures, test.Volume.Status.ChecksumFailures));
        Assert.Equal(requests, test.Store.Requests.Count);
    }

    [Theory]
    [InlineData("header and redo", false)]
    [InlineData("header", true)]
    [InlineData("emptied", true)]
    [InlineData("inodes", true)]
    public async Task A_damaged_database_is_set_aside_and_rebuilt_with_what_is_left_of_its_outbox(
        string where, bool keepsOutbox)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(MiB));
        test.Store.Silence();
        await test.Files.MakeAsync("unshipped");
        await test.CrashAsync();
        var database = Path.Combine(test.Options.DataDirectory, "metadata", "metadata.db");
        if (where == "emptied")
        {
            File.WriteAllBytes(database, []);
        }
        else
        {
            Overwrite(database, where == "inodes" ? 4096 : 0, Noise(4096));
        }

        if (where is "header and redo" or "inodes")
        {
            test.DeleteRedoAndBacklog();
        }

        await test.RestartAsync();

        Assert.Equal(keepsOutbox ? ["f", "unshipped"] : ["f"], test.Files.Names());
        await test.Files.AssertHoldsAsync("f", Noise(MiB));
        Assert.Contains(test.Log.Lines, line => line.Contains("metadata is damaged") && line.Contains("set-aside"));
        Assert.Single(Directory.GetFiles(
            Path.Combine(test.Options.DataDirectory, "set-aside"), "metadata.db", SearchOption.AllDirectories));
    }

    [Theory]
    [InlineData("a read")]
    [InlineData("a checkpoint")]
    public async Task Damage_that_shows_only_while_serving_never_reaches_the_bucket_and_is_rebuilt(string finder)
    {
        await using var test =
            await TestVolume.StartAsync(options => options with { Tuning = new() { LargestCheckedDatabase = 0 } });
        await test.Files.SaveAsync("f", Noise(100));
        await test.CrashAsync();
        var database = Path.Combine(test.Options.DataDirectory, "metadata", "metadata.db");
        var content = File.ReadAllBytes(database);
        for (int at; (at = content.AsSpan().IndexOf(Noise(100))) >= 0;)
        {
            content[at + 50] ^= 1;
        }

        File.WriteAllBytes(database, content);
        await test.OpenAsync();

        if (finder == "a read")
        {
            Assert.Equal(FileStatus.Busy, (await ReadAsync(test, "f", 0, 100)).Status);
        }
        else
        {
            await Assert.ThrowsAnyAsync<VolumeException>(test.CheckpointAsync);
        }

        await Assert.ThrowsAnyAsync<VolumeException>(() => test.Volume.Stopped);
        await test.RestartAsync();
        await test.Files.AssertHoldsAsync("f", Noise(100));
    }

    [Theory]
    [InlineData("manifest", false)]
    [InlineData("000000", false)]
    [InlineData("000000", true)]
    public void A_damaged_newest_checkpoint_falls_back_to_the_one_before(string part, bool isMissing) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(NoHistory);
            foreach (var name in Three)
            {
                await test.Files.SaveAsync(name, Noise(10));
                await test.CheckpointAsync();
            }

            await time.PassAsync(20);
            Assert.Null(test.Store["log/0000000000000002"]);
            var key = test.Store.Keys("checkpoints/").FindLast(key => key.EndsWith(part, StringComparison.Ordinal))!;
            test.Store.FlipBit(key, ^20);
            test.Store[key] = isMissing ? null : test.Store[key];

            Assert.Contains(key, Assert.Single(await test.CheckAsync(readData: false)));
            await test.RestartAsync(loseDisk: true);
            Assert.Equal(["a", "b", "c"], test.Files.Names());
            Assert.Contains(test.Log.Lines, line => line.Contains(key));
        });

    [Theory]
    [InlineData("missing")]
    [InlineData("flipped")]
    [InlineData("swapped")]
    [InlineData("forked")]
    public async Task A_gap_in_the_log_stops_the_start_and_is_named(string how)
    {
        await using var test = await TestVolume.StartAsync();
        await using var fork = await TestVolume.StartAsync(store: test.Store.Copy());
        foreach (var name in Three)
        {
            await test.Files.SaveAsync(name, Noise(10));
            await fork.Files.SaveAsync(name, Noise(10));
        }

        await test.CrashAsync(loseDisk: true);
        var keys = test.Store.Keys("log/");
        var key = keys[^2];
        test.Store.FlipBit(key, ^20);
        test.Store[key] = how switch
        {
            "missing" => null,
            "swapped" => test.Store[keys[^3]],
            "forked" => fork.Store[key]!,
            _ => test.Store[key],
        };
        var before = test.Store.Fingerprint();

        Assert.Contains(key, await test.RefusalAsync());
        Assert.Contains(key, (await Assert.ThrowsAnyAsync<VolumeException>(() => test.CheckAsync())).Message);
        Assert.Equal(before, test.Store.Fingerprint());
    }

    [Fact]
    public async Task A_checkpoint_that_the_log_never_named_is_not_restored_from()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(10));
        test.Store.Silence(request => request.IsUnder("log/"));
        var snapshot = test.Volume.CreateSnapshotAsync("never", Cancel);
        await UntilAsync(() => test.Store.Held == 1);
        await test.CrashAsync(loseDisk: true);
        await Assert.ThrowsAnyAsync<VolumeException>(() => snapshot);
        test.Store["log/0000000000000002"] = null;
        test.Store.Resume();

        Assert.Equal(2, test.Store.Keys("checkpoints/").Count);
        Assert.Contains("log/0000000000000002", await test.RefusalAsync());
    }

    [Fact]
    public async Task A_manifest_that_lands_after_its_parts_were_swept_is_no_damage()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(10));
        await using var fenced = await TestVolume.StartAsync(store: test.Store.Copy());
        await fenced.Volume.CreateSnapshotAsync("never", Cancel);
        var manifest = fenced.Store.Keys("checkpoints/")[^1];
        Assert.EndsWith("manifest", manifest);


        // Only a later epoch sweeps.
        await test.RestartAsync();
        await test.RestartAsync();
        test.Store[manifest] = fenced.Store[manifest];

        Assert.Empty(await test.CheckAsync());
        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("f", Noise(10));
        Assert.DoesNotContain(test.Log.Lines, line => line.Contains("checkpoints/"));
    }

    [Fact]
    public async Task A_start_that_finds_no_whole_checkpoint_names_each()
    {
        await using var test = await TestVolume.StartAsync();
        await test.CheckpointAsync();
        await test.CheckpointAsync();
        await test.CrashAsync(loseDisk: true);
        var parts = test.Store.Keys("checkpoints/").FindAll(key => key.EndsWith("/000000", StringComparison.Ordinal));
        parts.ForEach(part => test.Store[part] = null);
        test.Store["log/0000000000000002"] = null;

        Assert.Contains("log/0000000000000002", await test.RefusalAsync());

        Assert.Equal(2, parts.Count);
        Assert.All(parts, part => Assert.Contains(test.Log.Lines, line => line.Contains(part)));
    }

    [Fact]
    public async Task A_failed_fsync_acknowledges_nothing_and_stops_the_gateway()
    {
        await using var test = new TestVolume();
        var disk = new FailingDisk(test.Environment.Disk);
        test.Environment = test.Environment with { Disk = disk };
        await test.OpenAsync();
        await test.Files.MakeAsync("before");
        var place = test.Files.Place("after");
        disk.IsFailing = true;

        var result = await test.Files.CreateAsync(Caller.Root, place, new(FileType.Regular), Cancel);

        Assert.Equal(FileStatus.Busy, result.Status);
        Assert.Contains("Input/output", (await Assert.ThrowsAsync<VolumeException>(() => test.Volume.Stopped)).Message);
        disk.IsFailing = false;
        await test.RestartAsync();
        Assert.Contains("before", test.Files.Names());
    }

    [Fact]
    public async Task A_crash_in_the_middle_of_a_rebuild_keeps_what_was_salvaged()
    {
        await using var test = new TestVolume(options => options with { Durability = Durability.Disk });
        var disk = new FailingDisk(test.Environment.Disk);
        test.Environment = test.Environment with { Disk = disk };
        await test.OpenAsync();
        test.Store.Silence();
        await test.Files.SaveAsync("staged", Noise(MiB));
        await test.CrashAsync();
        Overwrite(Path.Combine(test.Options.DataDirectory, "metadata", "metadata.db"), 4096, Noise(4096));

        disk.FailsMoveTo = Path.Combine(test.Options.DataDirectory, "metadata");
        await Assert.ThrowsAsync<IOException>(() => test.RestartAsync());
        disk.FailsMoveTo = null;
        await test.OpenAsync();
        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);

        await test.Files.AssertHoldsAsync("staged", Noise(MiB));
    }

    [Fact]
    public void Objects_that_the_store_keeps_refusing_do_not_block_the_reading_of_others() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(options => NoCache(options) with { Memory = 64 * MiB });
            await test.Files.SaveAsync("refused", Noise(8 * MiB));
            var refused = Assert.Single(test.Store.Keys("chunks/"));
            await test.Files.SaveAsync("fine", Noise(MiB));
            test.Store.Interceptor = (request, run, _) =>
            {
                (request.Key == refused ? throw new Storage.StoreException(Storage.StoreFault.Refused, "no") : run)();
                return Task.CompletedTask;
            };

            for (var piece = 0; piece < 8; piece++)
            {
                Assert.Equal(FileStatus.Busy, (await ReadAsync(test, "refused", piece * MiB, 10)).Status);
            }

            await test.Files.AssertHoldsAsync("fine", Noise(MiB));
        });

    private static async Task<(FileStatus Status, byte[] Data)> ReadAsync(
        TestVolume test, string path, int offset, int length)
    {
        var data = new byte[length];
        return ((await test.Files.ReadAsync(Caller.Root, test.Files.At(path, offset), data, Cancel)).Status, data);
    }

    private static void Overwrite(string path, long offset, byte[] bytes)
    {
        using var file = File.OpenHandle(path, FileMode.Open, FileAccess.Write);
        RandomAccess.Write(file, bytes, offset);
    }
}
