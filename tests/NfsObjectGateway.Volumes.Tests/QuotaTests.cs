using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class QuotaTests
{
    [Fact]
    public async Task A_quota_is_exact_before_any_commit_and_lets_overwrites_and_deletions_through()
    {
        await using var test = await StartAsync(new(MiB, long.MaxValue));
        var files = test.Files;
        await files.SaveAsync("q/stored", Noise(600 * KiB));
        await files.MakeAsync("q/dirty");
        for (var round = 0; round < 3; round++)
        {
            await files.WriteAsync("q/stored", 300 * KiB, Noise(400 * KiB));
            await files.WriteAsync("q/dirty", 1L << 40, Noise(324 * KiB));
        }

        Assert.Equal(new Amount(MiB, 2), test.UsedOf("q"));
        Assert.Equal(FileStatus.OverQuota, await TryWriteAsync(files, "q/dirty", 0, 1));
        Assert.Equal(FileStatus.Ok, await TryWriteAsync(files, "q/stored", 0, 700 * KiB));
        await files.SaveAsync("outside", Noise(2 * MiB));
        await files.TruncateAsync("q/stored", 699 * KiB);
        Assert.Equal(FileStatus.OverQuota, await TryWriteAsync(files, "q/dirty", 0, KiB + 1));
        Assert.Equal(FileStatus.Ok, await TryWriteAsync(files, "q/dirty", 0, KiB));
        await files.RemoveAsync("q/dirty");
        var space = files.SpaceAt(files.Stat("q").File);
        Assert.Equal((MiB, 325 * KiB), (space.TotalBytes, space.FreeBytes));
    }

    [Fact]
    public async Task Every_way_to_add_a_file_or_data_meets_the_quota()
    {
        await using var test = await StartAsync(new(MiB, 2));
        var files = test.Files;
        await files.SaveAsync("large", Noise(2 * MiB));
        await files.MakeAsync("q/file");
        await files.MakeAsync("q/directory", FileType.Directory);
        var (start, whole) = (files.At("q/file", 0), new CloneRequest(files.At("large", 0), files.At("q/file", 0), 0));

        FileStatus[] statuses =
        [
            (await files.CreateAsync(Caller.Root, files.Place("q/directory/x"), new(FileType.Fifo), Cancel)).Status,
            (await files.AllocateAsync(Caller.Root, start, 2 * MiB, Cancel)).Status,
            (await files.CloneAsync(Caller.Root, whole, Cancel)).Status,
        ];

        Assert.All(statuses, status => Assert.Equal(FileStatus.OverQuota, status));
        test.Sources.Store["from/object"] = Noise(KiB);
        await Assert.ThrowsAsync<VolumeException>(
            () => test.Sources.ImportAsync(test.Volume, "from", "q", false, Cancel));
        await Assert.ThrowsAsync<NoRoomException>(() => test.CloneAsync("large", "q/clone"));
        Assert.Equal(new Amount(0, 2), test.UsedOf("q"));
    }

    [Fact]
    public async Task Quotas_nest_over_what_is_there_and_nothing_crosses_an_edge()
    {
        await using var test = await TestVolume.StartAsync(InSmallSteps);
        var files = test.Files;
        foreach (var directory in new[] { "a", "a/b", "a/b/c" })
        {
            await files.MakeAsync(directory, FileType.Directory);
            await Task.WhenAll(
                Enumerable.Range(0, 9).Select(name => files.SaveAsync($"{directory}/{name}", Noise(10))));
        }

        await test.LimitAsync("a/b/c", new(1000, 1000));
        await test.LimitAsync("a", new(275, 1000));
        await test.LimitAsync("a/b", new(1000, 1000));

        Assert.Equal(
            [new(270, 29), new(180, 19), new Amount(90, 9)], test.Volume.Trees.Quotas().Select(one => one.Used));
        Assert.Equal(FileStatus.OverQuota, await TryWriteAsync(files, "a/b/c/0", 10, 6));
        Assert.Equal(FileStatus.CrossesQuota, await TryRenameAsync(files, "a/b/0", "a/moved"));
        Assert.Equal(FileStatus.CrossesQuota, await TryRenameAsync(files, "a/b/c", "c"));
        var link = await files.LinkAsync(Caller.Root, files.Stat("a/0").File, files.Place("linked"), Cancel);
        Assert.Equal(FileStatus.CrossesQuota, link.Status);

        await test.Volume.Trees.RemoveQuotaAsync(PathOf("a/b"), Cancel);
        await files.RenameAsync("a/b/c", "a/renamed");
        Assert.Equal(["/a", "/a/renamed"], test.Volume.Trees.Quotas().Select(one => one.Path.InVolume));
        Assert.Equal(new Amount(270, 29), test.UsedOf("a"));
        Assert.Empty(await test.CheckAsync());
    }

    [Fact]
    public async Task No_quota_parts_the_names_of_a_file()
    {
        await using var test = await TestVolume.StartAsync(InSmallSteps);
        var files = test.Files;
        await files.MakeAsync("both", FileType.Directory);
        await files.MakeAsync("both/inner", FileType.Directory);
        await files.SaveAsync("both/inner/file", Noise(10));
        await files.LinkAsync(Caller.Root, files.Stat("both/inner/file").File, files.Place("both/other"), Cancel);

        var refusal = await Assert.ThrowsAsync<VolumeException>(() => test.LimitAsync("both/inner", new(MiB, 10)));
        await test.LimitAsync("both", new(MiB, 10));

        Assert.Contains("named file in that directory has a hard link outside", refusal.Message);
        Assert.Equal(new Amount(10, 2), test.Volume.Trees.Quotas().Single().Used);
    }

    [Fact]
    public async Task A_quota_survives_the_loss_of_the_disk_and_comes_back_with_a_roll_back()
    {
        await using var test = await StartAsync(new(MiB, 10));
        await test.Files.SaveAsync("q/file", Noise(KiB));
        await test.Volume.CreateSnapshotAsync("limited", Cancel);
        await test.Files.SaveAsync("q/more", Noise(KiB));

        await test.RestartAsync(loseDisk: true);
        Assert.Equal(new Amount(2 * KiB, 2), test.UsedOf("q"));

        await test.Volume.Trees.RemoveAsync(PathOf("q"), Cancel);
        Assert.Empty(test.Volume.Trees.Quotas());
        await test.CrashAsync();
        await Volume.RollBackAsync(
            test.Options, test.Environment, new PastPoint.Named("limited"), _ => true, null, Cancel);
        await test.OpenAsync();
        Assert.Equal(
            new QuotaUse(PathOf("q"), new(MiB, 10), new(KiB, 1), false) { Directory = test.Files.Stat("q").Id },
            test.Volume.Trees.Quotas().Single());
    }

    [Theory]
    [InlineData("UPDATE quotas SET bytes = 1", "counts differ")]
    [InlineData("DELETE FROM members", "another quota")]
    public async Task The_check_finds_counts_that_are_wrong(string damage, string finding)
    {
        await using var test = await StartAsync(new(MiB, 10));
        await test.Files.MakeAsync("q/directory", FileType.Directory);
        await test.CrashAsync();
        using var database = new Database(Path.Combine(test.Options.DataDirectory, "metadata", "metadata.db"));
        var tables = new Tables(database, test.Options.Budget);
        tables.Reload();

        database.Execute(damage);

        Assert.Contains(new ConsistencyCheck(database, tables).Run(), found => found.Problem.Contains(finding));
    }

    private static VolumeOptions InSmallSteps(VolumeOptions options) =>
        options with { Tuning = options.Tuning with { ExtentsInStep = 4 } };

    private static async Task<TestVolume> StartAsync(Amount limit)
    {
        var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("q", FileType.Directory);
        await test.LimitAsync("q", limit);
        return test;
    }

    private static async Task<FileStatus> TryWriteAsync(IFileSystem files, string path, long offset, int length) =>
        (await files.WriteAsync(Caller.Root, files.At(path, offset), Noise(length), stable: false, Cancel)).Status;

    private static async Task<FileStatus> TryRenameAsync(IFileSystem files, string from, string to) =>
        (await files.RenameAsync(Caller.Root, files.Place(from), files.Place(to), Cancel)).Status;
}
