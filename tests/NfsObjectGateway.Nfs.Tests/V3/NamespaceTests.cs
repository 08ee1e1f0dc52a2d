using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Testing.Wire;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Tests.V3;

public sealed class NamespaceTests : ServerTests
{
    [Fact]
    public async Task Any_directory_can_be_mounted_and_nothing_else()
    {
        var outer = (await V3.MkDirAsync(Root, "a")).Value.Handle;
        var inner = (await V3.MkDirAsync(outer, "b")).Value.Handle;
        await FileAsync();

        Assert.Equal(inner, (await V3.MountAsync("//a/b/")).Value);
        Assert.Equal(Root, (await V3.MountAsync("/../a/../..")).Value);
        Assert.Equal(NfsStatus.NoEnt, (await V3.MountAsync("/a/c")).Status);
        Assert.Equal(NfsStatus.NotDir, (await V3.MountAsync("/file")).Status);
    }

    [Fact]
    public async Task Mounts_are_listed_until_they_are_unmounted()
    {
        async Task<List<string>> ListAsync() =>
            (await V3.CallAsync(Nfs3Client.Mount, MountProc.Dump)).ReadList(r => $"{r.ReadString()}:{r.ReadString()}");

        Assert.Equal(["127.0.0.1:/"], await ListAsync());
        await V3.CallAsync(Nfs3Client.Mount, MountProc.Unmount, "/");
        Assert.Empty(await ListAsync());
    }

    [Fact]
    public async Task A_handle_outlives_a_rename_and_the_loss_of_the_disk()
    {
        var file = await FileAsync();
        await V3.RenameAsync(Root, "file", (await V3.MkDirAsync(Root, "a")).Value.Handle, "moved");
        var before = (await V3.CommitAsync(file)).Wcc.After;

        await RestartAsync(loseDisk: true);

        Assert.Equal(before, (await V3.GetAttrAsync(file)).Value);
    }

    [Fact]
    public async Task The_handle_of_a_file_that_was_lost_never_names_the_next_file()
    {
        Store.Silence();
        var lost = (await V3.CreateAsync(Root, "lost")).Value.Handle;
        await RestartAsync(loseDisk: true);

        Assert.NotEqual(lost, await FileAsync());
        Assert.Equal(NfsStatus.Stale, (await V3.GetAttrAsync(lost)).Status);
    }

    [Fact]
    public async Task A_handle_with_any_bit_changed_or_of_another_length_names_nothing()
    {
        var file = (await FileAsync()).Bytes;
        await FileAsync("neighbour");
        var forged = Enumerable.Range(0, file.Length * 8)
            .Select(
                bit => file.Select((value, at) => (byte)(at == bit / 8 ? value ^ (1 << (bit % 8)) : value)).ToArray());

        foreach (var bytes in forged.Concat([[], file[..^1], [.. file, 0]]))
        {
            Assert.True((await V3.GetAttrAsync(new(bytes))).Status is NfsStatus.Stale or NfsStatus.BadHandle);
        }
    }

    [Theory]
    [InlineData("", (uint)NfsStatus.Access)]
    [InlineData("a/b", (uint)NfsStatus.Access)]
    [InlineData("a\0b", (uint)NfsStatus.Access)]
    [InlineData(null, (uint)NfsStatus.NameTooLong)]
    public async Task A_name_that_cannot_be_one_is_refused(string? name, uint status)
    {
        name ??= new('n', 256);

        Assert.Equal((NfsStatus)status, (await V3.CreateAsync(Root, name)).Status);
        Assert.Equal((NfsStatus)status, (await V3.MkDirAsync(Root, name)).Status);
        Assert.Empty(await V3.ListAsync(Root));
    }

    [Fact]
    public async Task A_listing_in_small_pages_gives_each_name_once_through_removals_and_a_restart()
    {
        var names = Enumerable.Range(0, 100).Select(i => $"name-{i}").ToList();
        await Task.WhenAll(names.Select(name => V3.CreateAsync(Root, name)));
        var seen = new List<Entry3>();
        Listing3 page;
        do
        {
            page = (await V3.ReadDirAsync(Root, seen.LastOrDefault()?.Cookie ?? 0, bytes: 600)).Value;
            seen.AddRange(page.Entries);
            await V3.RemoveAsync(Root, seen[^1].Name);
            await (seen.Count == page.Entries.Count ? RestartAsync() : Task.CompletedTask);
        }
        while (!page.AtEnd);

        Assert.Equal(names.Concat([".", ".."]).Order(), seen.Select(entry => entry.Name).Order());
        Assert.Equal(NfsStatus.TooSmall, (await V3.ReadDirAsync(Root, bytes: 100)).Status);
    }

    [Fact]
    public async Task A_listing_gives_handles_only_to_those_who_may_search_the_directory()
    {
        var directory = (await V3.MkDirAsync(Root, "d", new() { Mode = (UnixFileMode)0b111_100_100 })).Value.Handle;
        var file = (await V3.CreateAsync(directory, "file")).Value;

        var full = Assert.Single(await V3.ListAsync(directory));
        var bare = Assert.Single(await V3.As(7, 7).ListAsync(directory));

        Assert.Equal(file, new File3(full.Handle!, full.Attributes));
        Assert.Equal(full with { Handle = null, Attributes = null }, bare);
    }

    [Fact]
    public async Task Links_and_special_files_keep_what_they_were_made_with()
    {
        var link = (await V3.SymlinkAsync(Root, "link", "../some/where")).Value.Handle;
        await V3.MkNodAsync(Root, "tty", FileType.CharacterDevice, new(5, 300));

        var device = (await V3.LookupAsync(Root, "tty")).Value.Attributes!;
        Assert.Equal((FileType.CharacterDevice, new DeviceNumber(5, 300)), (device.Type, device.Device));
        Assert.Equal("../some/where", (await V3.ReadLinkAsync(link)).Value);
        Assert.Equal(NfsStatus.Inval, (await V3.ReadLinkAsync(Root)).Status);
        Assert.Equal(2u, (await V3.LinkAsync(await FileAsync(), Root, "second")).Value.Links);
    }

    [Fact]
    public async Task Access_follows_the_credential_and_its_groups()
    {
        var attributes = new AttributeUpdate { Mode = (UnixFileMode)0b110_100_001, Uid = 7, Gid = 8 };
        var file = (await V3.CreateAsync(Root, "file", attributes)).Value.Handle;
        var anonymous = V3 with { Credential = Credential.None };

        Assert.Equal(0x0Du, (await V3.As(7, 1).AccessAsync(file, 0x3F)).Value);
        Assert.Equal(0x01u, (await V3.As(9, 1, 2, 8).AccessAsync(file, 0x3F)).Value);
        Assert.Equal(0x20u, (await anonymous.AccessAsync(file, 0x3F)).Value);
        Assert.Equal(65534u, (await anonymous.CreateAsync(Root, "nobody's")).Value.Attributes!.Uid);
    }

    [Fact]
    public async Task The_volume_reports_its_space_and_limits()
    {
        async Task<XdrReader> AskAsync(uint procedure)
        {
            var reply = await V3.CallAsync(Nfs3Client.Nfs, procedure, Root);
            Assert.Equal((0u, FileType.Directory), (reply.ReadUInt32(), Attributes3.ReadOptional(reply)!.Type));
            return reply;
        }

        var space = Volume.Files.SpaceAt(Volume.Files.Root);
        Assert.Equal((ulong)space.TotalBytes, (await AskAsync(Proc3.FsStat)).ReadUInt64());
        Assert.Equal(
            WireValues.Encode(1 << 20, 1 << 20, 4096, 1 << 20, 1 << 20, 4096, 128 << 10, long.MaxValue, 0, 1, 0x1B),
            (await AskAsync(Proc3.FsInfo)).Rest.ToArray());
        Assert.Equal(
            WireValues.Encode(65000, 255, true, true, false, true), (await AskAsync(Proc3.PathConf)).Rest.ToArray());
    }
}
