using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>A database whose pages are sound, but whose rows disagree about the file d/bad.</summary>
public sealed class BadRowTests
{
    private const int ChunkSize = 64 * KiB;

    // The inodes are the root (1), the directory d (2), and its files bad (3) and good (4). Bad has an extent in a
    // chunk at offset 0, and one in inline data at offset 4096.
    private const string ItsChunk = "(SELECT chunk FROM extents WHERE inode = 3 AND offset = 0)";
    private const string ItsInline = "(SELECT chunk FROM extents WHERE inode = 3 AND offset > 0)";

    private static readonly string[] Unreadable =
    [
        "UPDATE entries SET inode = inode | 1024 WHERE inode = 3",
        "DELETE FROM inodes WHERE id = 3",
        "UPDATE inodes SET type = 9 WHERE id = 3",
        "UPDATE inodes SET type = 0, mode = -1, links = 2 WHERE id = 3",
        "UPDATE inodes SET size = -1 WHERE id = 3",
        "UPDATE inodes SET birth = 0 WHERE id = 3",
        $"DELETE FROM chunks WHERE id = {ItsChunk}",
        $"UPDATE chunks SET frame_ends = x'00' WHERE id = {ItsChunk}",
        $"DELETE FROM inlines WHERE id = {ItsInline}",
        "UPDATE extents SET chunk_offset = 5000 WHERE inode = 3 AND offset = 0",
        "UPDATE extents SET chunk_offset = 5000 WHERE inode = 3 AND offset > 0",
        "UPDATE extents SET chunk_offset = -1 WHERE inode = 3",
        "UPDATE extents SET length = -7 WHERE inode = 3",
        "UPDATE extents SET length = length | (1 << 40) WHERE inode = 3",
        "UPDATE extents SET offset = 100 WHERE inode = 3 AND offset > 0",
    ];

    public static MatrixTheoryData<string, string> DamageAndCure => new(Unreadable, ["remove", "rename", "overwrite"]);

    [Theory]
    [MemberData(nameof(DamageAndCure))]
    public void One_bad_file_fails_alone_and_can_be_got_rid_of(string damage, string cure) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time, damage);
            var files = test.Files;

            Assert.Equal(["bad", "good"], files.Names("d"));
            var read = await files.ReadAsync(Caller.Root, files.At("d/bad", 0), new byte[8 * KiB], Cancel);
            Assert.Equal(FileStatus.Damaged, read.Status);
            Assert.NotEqual(0, test.Volume.Status.ChecksumFailures);
            Assert.Contains(test.Log.Lines, line => line.Contains("is damaged"));
            await TryEveryCallAsync(files);
            await time.PassAsync(60);
            await files.AssertHoldsAsync("d/good", Noise(4 * KiB, 2));

            await CureAsync(files, cure);

            await time.PassAsync(60);
            await test.RestartAsync();
            await test.Files.AssertHoldsAsync("d/bad", Noise(10, 3));
            await test.Files.AssertHoldsAsync("d/good", Noise(4 * KiB, 2));
        });

    [Theory]
    [InlineData("UPDATE chunks SET live = 0")]
    [InlineData("UPDATE chunks SET live = 1")]
    [InlineData("UPDATE chunks SET live = 1000")]
    [InlineData("UPDATE chunks SET live = 1 << 40")]
    [InlineData("UPDATE inodes SET extents = 0")]
    [InlineData("UPDATE inodes SET extents = 1 << 40, used = 1")]
    [InlineData("UPDATE inodes SET type = 9 WHERE type = 2")]
    [InlineData("UPDATE counters SET value = 1 << 20 WHERE id = 5")]
    public void A_wrong_count_costs_no_data_and_the_volume_still_comes_to_rest(string damage) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time, damage);
            await time.PassAsync(60);

            await test.Files.PunchAsync(Caller.Root, test.Files.At("d/good", 0), 1000, Cancel);
            await test.Files.RemoveAsync("d/bad");

            await time.PassAsync(300);
            var requests = test.Store.Requests.Count;
            await time.PassAsync(60);
            Assert.Equal(requests, test.Store.Requests.Count);
            await test.Files.AssertHoldsAsync("d/good", [.. new byte[1000], .. Noise(4 * KiB, 2)[1000..]]);
        });

    [Theory]
    [InlineData("UPDATE inodes SET parent = 2 WHERE id = 2", "Ok")]
    [InlineData("UPDATE inodes SET parent = 99 WHERE id = 2", "Damaged")]
    public void A_directory_whose_parents_do_not_reach_the_root_takes_no_other(string damage, string parent) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time, damage);
            var files = test.Files;
            await files.MakeAsync("e", FileType.Directory);

            var move = await files.RenameAsync(Caller.Root, files.Place("e"), files.Place("d/e"), Cancel);

            Assert.Equal(FileStatus.Damaged, move.Status);
            Assert.Equal(parent, $"{files.Lookup(Caller.Root, files.Stat("d").File, ".."u8).Status}");
            Assert.Equal(["bad", "good"], files.Names("d"));
        });

    private static async Task<TestVolume> StartAsync(SimulatedTime time, string damage)
    {
        var test = await time.StartAsync(options => NoCache(NoHistory(options)) with
        {
            Tuning = new() { ChunkSize = ChunkSize, InlineSize = 100, ShreddedExtents = 4 },
        });
        await test.Files.MakeAsync("d", FileType.Directory);
        await test.Files.SaveAsync("d/bad", Noise(4 * KiB));
        await test.Files.WriteAsync("d/bad", 4 * KiB, Noise(100));
        await test.Files.CommitAsync("d/bad");
        await test.Files.SaveAsync("d/good", Noise(4 * KiB, 2));

        // Enough to set packing and compaction to work.
        for (var file = 0; file < 4; file++)
        {
            await test.Files.SaveAsync($"inline{file}", Noise(100));
            await test.Files.SaveAsync($"tiny{file}", Noise(KiB));
        }

        await test.CrashAsync();
        using (var database = new Database(Path.Combine(test.Options.DataDirectory, "metadata", "metadata.db")))
        {
            database.Execute(damage);
        }

        await test.OpenAsync();
        return test;
    }

    private static async Task TryEveryCallAsync(IFileSystem files)
    {
        await files.MakeAsync("copy");
        var (root, at) = (Caller.Root, files.At("d/bad", 0));
        FileStatus[] statuses =
        [
            files.SeekData(root, at).Status,
            (await files.SeekHoleAsync(root, at, Cancel)).Status,
            (await files.CloneAsync(root, new(at, files.At("copy", 0), 0), Cancel)).Status,
            (await files.WriteAsync(root, at with { Offset = 50 }, Noise(10), true, Cancel)).Status,
            (await files.PunchAsync(root, at with { Offset = 150 }, 10, Cancel)).Status,
            (await files.AllocateAsync(root, at, 9000, Cancel)).Status,
            (await files.SetAttributesAsync(root, at.File, new() { Size = 5000 }, null, Cancel)).Status,
            (await files.SetExtendedAttributeAsync(root, at.File, Utf8("a"), Noise(1), default, Cancel)).Status,
            (await files.LinkAsync(root, at.File, files.Place("link"), Cancel)).Status,
        ];
        Assert.All(statuses, status => Assert.True(status is FileStatus.Ok or FileStatus.Damaged, $"{status}"));
    }

    private static async Task CureAsync(IFileSystem files, string cure)
    {
        switch (cure)
        {
            case "remove":
                await files.RemoveAsync("d/bad");
                await files.SaveAsync("d/bad", Noise(10, 3));
                break;
            case "rename":
                await files.SaveAsync("new", Noise(10, 3));
                await files.RenameAsync("new", "d/bad");
                break;
            default:
                await files.TruncateAsync("d/bad", 0);
                await files.SaveAsync("d/bad", Noise(10, 3));
                break;
        }
    }
}
