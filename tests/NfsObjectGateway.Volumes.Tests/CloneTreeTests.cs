namespace NfsObjectGateway.Volumes.Tests;

public sealed class CloneTreeTests
{
    private static readonly byte[] Large = Noise(9 * MiB);
    private static readonly string[] EveryKind = ["", "inner", "inner/large", "linked", "link", "dirty"];

    [Fact]
    public async Task A_clone_has_every_kind_of_file_shares_the_data_and_outlives_its_source()
    {
        await using var test = await TestVolume.StartAsync(NoHistory);
        var files = test.Files;
        await files.MakeAsync("from", FileType.Directory, new() { Mode = Octal("2750"), Uid = 7, Gid = 8 });
        await files.MakeAsync("from/inner", FileType.Directory);
        await files.SaveAsync("from/inner/large", Large);
        await files.LinkAsync(Caller.Root, files.Stat("from/inner/large").File, files.Place("from/linked"), Cancel);
        await files.CreateAsync(
            Caller.Root, files.Place("from/link"), new(FileType.SymbolicLink) { Target = Utf8("inner") }, Cancel);
        await files.MakeAsync("from/dirty");
        await files.SetExtendedAttributeAsync(
            Caller.Root, files.Stat("from/dirty").File, Utf8("name"), Utf8("value"), default, Cancel);
        await files.WriteAsync("from/dirty", MiB, [1, 2, 3]);
        var (chunks, before) = (test.Store.Keys("chunks/"), Describe(files, "from"));

        await test.CloneAsync("from", "to");

        Assert.Equal(chunks, test.Store.Keys("chunks/"));
        await test.Volume.Trees.RemoveAsync(PathOf("from"), Cancel);
        await test.RestartAsync(loseDisk: true);
        Assert.Equal(["to"], test.Files.Names());
        Assert.Equal(before, Describe(test.Files, "to"));
        await test.Files.AssertHoldsAsync("to/linked", Large);
        await test.Files.AssertHoldsAsync("to/dirty", [.. new byte[MiB], 1, 2, 3]);
        var dirty = test.Files.Stat("to/dirty").File;
        Assert.Equal(Utf8("value"), test.Files.GetExtendedAttribute(Caller.Root, dirty, "name"u8).Value);
        Assert.Empty(await test.CheckAsync());
    }

    [Fact]
    public async Task A_snapshots_tree_is_cloned_though_it_is_gone_from_the_present()
    {
        await using var test = await TestVolume.StartAsync(NoHistory);
        await test.Files.SaveAsync("file", Large);
        await test.Volume.CreateSnapshotAsync("monday", Cancel);
        await test.Files.RemoveAsync("file");

        await test.CloneAsync("", "back", new PastPoint.Named("monday"));
        await test.Volume.DeleteSnapshotAsync("monday", Cancel);

        await test.Files.AssertHoldsAsync("back/file", Large);
        Assert.Empty(await test.CheckAsync());
    }

    [Theory]
    [InlineData("missing", "to", "has no /missing")]
    [InlineData("file", "taken", "There is a /taken already")]
    [InlineData("file", "", "There is a / already")]
    [InlineData("file", "no/where", "no directory /no")]
    public async Task A_clone_that_cannot_be_made_changes_nothing(string source, string target, string reason)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("file", [1]);
        await test.Files.SaveAsync("taken", [2]);

        var refusal = await Assert.ThrowsAnyAsync<VolumeException>(() => test.CloneAsync(source, target));

        Assert.Contains(reason, refusal.Message);
        Assert.Equal(["file", "taken"], test.Files.Names());
        await test.Files.AssertHoldsAsync("taken", [2]);
    }

    private static List<string> Describe(IFileSystem files, string top) =>
    [
        .. EveryKind.Select(name => files.Stat($"{top}/{name}"))
            .Select(file => $"{file.Type} {file.Mode} {file.Uid} {file.Gid} {file.Links} {file.Size} {file.Mtime}"),
    ];
}
