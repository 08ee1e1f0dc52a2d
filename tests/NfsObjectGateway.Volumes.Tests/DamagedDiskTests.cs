using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Damage in a data directory that holds acknowledged changes which the bucket does not.</summary>
public sealed class DamagedDiskTests
{
    private const int PageSize = 4096;
    private const string Database = "metadata/metadata.db";

    [Theory]
    [InlineData("CREATE TABLE inodes")]
    [InlineData("CREATE TABLE local")]
    public async Task A_wrong_bit_in_the_schema_is_damage_like_any_other(string text)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("file", [1]);
        await test.CrashAsync();
        var (name, content) = test.ReadDataDirectory().Single(file => file.Name == "metadata/metadata.db");
        content[content.AsSpan().LastIndexOf(Utf8(text)) + text.Length - 1] ^= 1;
        test.WriteDataFile(name, content);

        await test.OpenAsync();

        await test.Files.AssertHoldsAsync("file", [1]);
        Assert.True(Directory.Exists(Path.Combine(test.Options.DataDirectory, "set-aside")));
    }

    [Fact]
    public async Task A_flipped_bit_in_any_one_page_of_the_database_loses_nothing()
    {
        await using var origin = await StoppedWithUnshippedFilesAsync();
        var disk = origin.ReadDataDirectory();
        var pages = disk.Single(file => file.Name == Database).Content.Length / PageSize;

        for (var page = 0; page < pages; page++)
        {
            await using var test = new TestVolume(InDiskMode, origin.Store.Copy());
            disk.ForEach(file => test.WriteDataFile(file.Name, file.Content));
            FlipBit(test, Database, ((page + 1) * PageSize) - PageChecksums.Size - 20);

            await test.OpenAsync();
            await test.Volume.DrainAsync(Cancel);
            await test.RestartAsync(loseDisk: true);

            await AssertHoldsAllAsync(test);
        }
    }

    [Theory]
    [InlineData("the local state")]
    [InlineData("the schema")]
    [InlineData("an early frame of the write-ahead log")]
    [InlineData("the whole database")]
    [InlineData("the redo file")]
    public async Task Damage_in_one_place_costs_nothing_of_a_backlog_that_is_larger_than_the_redo_file(string place)
    {
        const int Files = 40;
        await using var origin = await TestVolume.StartAsync(InDiskMode);
        origin.Store.Silence();
        for (var file = 0; file < Files; file++)
        {
            await origin.Files.SaveAsync($"{file}", Noise(50 * KiB, file));
        }

        await origin.Files.MakeAsync("last");
        await using var test = new TestVolume(InDiskMode, origin.Store.Copy());
        origin.ReadDataDirectory().ForEach(file => test.WriteDataFile(file.Name, file.Content));
        Damage(test, place);

        await test.OpenAsync();
        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);

        Assert.Empty(test.Volume.Status.Damage);
        Assert.NotNull(test.Files.Find("last"));
        for (var file = 0; file < Files; file++)
        {
            await test.Files.AssertHoldsAsync($"{file}", Noise(50 * KiB, file));
        }
    }

    [Fact]
    public void The_spare_copy_goes_once_the_bucket_has_its_changes() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            for (var file = 0; file < 50; file++)
            {
                await test.Files.SaveAsync($"{file}", Noise(100 * KiB, file));
            }

            await time.PassAsync(60);

            Assert.InRange(test.BacklogFiles().Sum(path => new FileInfo(path).Length), 1, 2 * MiB);
        });

    [Fact]
    public async Task A_fenced_gateway_whose_state_is_damaged_still_needs_take_over()
    {
        await using var test = await TestVolume.StartAsync();
        await using var other = await TestVolume.StartAsync(store: test.Store.Share());
        await test.CrashAsync();

        Damage(test, "the local state");

        Assert.Contains("--take-over", await test.RefusalAsync());
        await other.Files.SaveAsync("f", Noise(10));
    }

    [Fact]
    public async Task A_bad_outbox_row_that_no_other_file_has_is_made_up_for_by_the_tables()
    {
        await using var test = await StoppedWithUnshippedFilesAsync();
        test.DeleteRedoAndBacklog();
        using (var database = new Database(PathOf(test, Database)))
        {
            database.Execute("UPDATE outbox SET checksum = 1 WHERE number = (SELECT min(number) + 3 FROM outbox)");
        }

        await test.OpenAsync();
        await test.RestartAsync(loseDisk: true);

        await AssertHoldsAllAsync(test);
    }

    [Fact]
    public async Task Changes_that_damage_has_cost_are_counted_and_stay_on_record()
    {
        await using var test = await StoppedWithUnshippedFilesAsync();
        test.DeleteRedoAndBacklog();
        File.WriteAllBytes(PathOf(test, Database), Noise(8 * PageSize));

        await test.OpenAsync();
        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);

        Assert.Equal(["old"], test.Files.Names());
        Assert.Contains("cost the last 21 changes", Assert.Single(test.Volume.Status.Damage));
    }

    [Theory]
    [InlineData("missing")]
    [InlineData("cut short")]
    [InlineData("flipped")]
    public async Task A_bad_staged_chunk_is_made_again_from_the_cache(string how)
    {
        await using var test = await StoppedWithUnshippedFilesAsync();
        DamageStagedChunk(test, how);

        await test.OpenAsync();
        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);

        await AssertHoldsAllAsync(test);
    }

    [Theory]
    [InlineData("missing", 0)]
    [InlineData("cut short", 512 * KiB)]
    public async Task A_lost_staged_chunk_gives_back_what_it_replaced_and_its_file_is_named(string how, int kept)
    {
        await using var test = await StoppedWithUnshippedFilesAsync();
        DamageStagedChunk(test, how);
        Directory.Delete(PathOf(test, "cache"), recursive: true);

        await test.OpenAsync();
        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);

        await test.Files.AssertHoldsAsync("old", [.. Noise(MiB, 2)[..kept], .. Noise(MiB, 1)[kept..]]);
        await test.Files.AssertHoldsAsync("9", Noise(100, 9));
        Assert.Contains("Writes to /old are lost", Assert.Single(test.Volume.Status.Damage));
    }

    [Fact]
    public async Task Damage_that_a_read_meets_stays_on_record_until_it_is_dismissed()
    {
        await using var test = await TestVolume.StartAsync(NoCache);
        await test.Files.SaveAsync("f", Noise(MiB));
        var key = Assert.Single(test.Store.Keys("chunks/"));
        test.Store.FlipBit(key, 100);

        await test.Files.ReadAsync(Caller.Root, test.Files.At("f", 0), new byte[10], Cancel);
        await test.RestartAsync();
        Assert.Contains(key, Assert.Single(test.Volume.Status.Damage));

        await test.Volume.DismissDamageAsync(Cancel);
        await test.RestartAsync(loseDisk: true);
        Assert.Empty(test.Volume.Status.Damage);
    }

    [Fact]
    public async Task Rows_that_contradict_each_other_never_reach_a_checkpoint()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(MiB));
        await test.CrashAsync();
        using (var database = new Database(PathOf(test, Database)))
        {
            database.Execute("UPDATE entries SET inode = inode + 64");
        }

        await test.OpenAsync();
        await Assert.ThrowsAnyAsync<VolumeException>(test.CheckpointAsync);
        Assert.Empty(test.Store.Keys("checkpoints/"));

        await test.RestartAsync();
        await test.Files.AssertHoldsAsync("f", Noise(MiB));
    }

    private static VolumeOptions InDiskMode(VolumeOptions options) =>
        options with { Durability = Durability.Disk, Tuning = new() { RedoSize = 64 * KiB } };

    /// <summary>The bucket has the file "old". Only the disk has its overwrite, and ten small files.</summary>
    private static async Task<TestVolume> StoppedWithUnshippedFilesAsync()
    {
        var test = await TestVolume.StartAsync(InDiskMode);
        await test.Files.SaveAsync("old", Noise(MiB, 1));
        await test.Volume.DrainAsync(Cancel);
        test.Store.Silence();
        await test.Files.SaveAsync("old", Noise(MiB, 2));
        for (var file = 0; file < 10; file++)
        {
            await test.Files.SaveAsync($"{file}", Noise(100, file));
        }

        await test.CrashAsync();
        test.Store.Resume();
        return test;
    }

    private static async Task AssertHoldsAllAsync(TestVolume test)
    {
        Assert.Empty(test.Volume.Status.Damage);
        await test.Files.AssertHoldsAsync("old", Noise(MiB, 2));
        for (var file = 0; file < 10; file++)
        {
            await test.Files.AssertHoldsAsync($"{file}", Noise(100, file));
        }
    }

    private static void Damage(TestVolume test, string place)
    {
        switch (place)
        {
            case "the local state":
                using (var database = new Database(PathOf(test, Database)))
                {
                    database.Execute("UPDATE local SET checksum = 1 WHERE id = 0");
                }

                break;
            case "the schema":
                var content = File.ReadAllBytes(PathOf(test, Database));
                FlipBit(test, Database, content.AsSpan().IndexOf("CREATE TABLE inodes"u8) + 1);
                break;
            case "an early frame of the write-ahead log":
                FlipBit(test, $"{Database}-wal", 5 * PageSize);
                break;
            case "the whole database":
                File.Delete(PathOf(test, Database));
                break;
            default:
                File.WriteAllBytes(PathOf(test, "metadata/redo"), Noise(64 * KiB));
                break;
        }
    }

    private static void DamageStagedChunk(TestVolume test, string how)
    {
        var path = Assert.Single(Directory.GetFiles(PathOf(test, "staged")));
        switch (how)
        {
            case "missing":
                File.Delete(path);
                break;
            case "cut short":
                File.WriteAllBytes(path, File.ReadAllBytes(path)[..(530 * KiB)]);
                break;
            default:
                FlipBit(test, path, 1000);
                break;
        }
    }

    private static void FlipBit(TestVolume test, string name, int at)
    {
        var content = File.ReadAllBytes(PathOf(test, name));
        content[at] ^= 4;
        File.WriteAllBytes(PathOf(test, name), content);
    }

    private static string PathOf(TestVolume test, string name) => Path.Combine(test.Options.DataDirectory, name);
}
