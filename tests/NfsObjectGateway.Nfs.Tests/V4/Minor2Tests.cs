using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.V4;

public sealed class Minor2Tests : ServerTests
{
    private const int MiB = 1 << 20;

    [Fact]
    public async Task Holes_are_made_found_and_read_as_holes()
    {
        var client = await ConnectAsync(2);
        var file = await client.OpenAsync("file", OpenHow.Unchecked);
        Task<Reply4> DoAsync(params Op[] ops) => client.OnAsync(file.Handle, ops);
        var data = Noise(MiB);
        (await DoAsync(
            Ops.Write(file.Id, 0, data),
            Ops.Deallocate(file.Id, 4096, 8192),
            Ops.Allocate(file.Id, 0, 3 * MiB))).Succeeded();
        Array.Clear(data, 4096, 8192);

        Assert.Equal((false, 4096UL), (await DoAsync(Ops.Seek(file.Id, 0, hole: true))).Get<(bool, ulong)>());
        Assert.Equal((false, 12288UL), (await DoAsync(Ops.Seek(file.Id, 4096, hole: false))).Get<(bool, ulong)>());
        Assert.Equal((true, 3UL * MiB), (await DoAsync(Ops.Seek(file.Id, MiB, hole: false))).Get<(bool, ulong)>());
        Assert.Equal(NfsStatus.NxIo, (await DoAsync(Ops.Seek(file.Id, 4 * MiB, hole: true))).Status);

        Assert.Equal(data, (await DoAsync(Ops.ReadPlus(file.Id, 0, MiB))).Get<List<Segment4>>().Single().Data);
        Assert.Equal([new(5000, 100, null)], (await DoAsync(Ops.ReadPlus(file.Id, 5000, 100))).Get<List<Segment4>>());
        Assert.Equal(
            [new(2 * MiB, MiB, null)], (await DoAsync(Ops.ReadPlus(file.Id, 2 * MiB, 2 * MiB))).Get<List<Segment4>>());
        Assert.Empty((await DoAsync(Ops.ReadPlus(file.Id, ulong.MaxValue - 1, 100))).Get<List<Segment4>>());
        Assert.Equal(NfsStatus.FBig, (await DoAsync(Ops.Allocate(file.Id, ulong.MaxValue - 1, 100))).Status);
    }

    [Fact]
    public async Task Clone_and_copy_move_no_data_and_are_stable()
    {
        var content = Noise(4 * MiB);
        var source = await V3.WriteFileAsync(Root, "source", content);
        var client = await ConnectAsync(2);
        var (from, to) = (await client.OpenAsync("source"), await client.OpenAsync("target", OpenHow.Unchecked));
        Task<Reply4> ShareAsync(Op op) => client.OnAsync(source, Ops.SaveFh, Ops.PutFh(to.Handle), op);
        await Volume.Volume.DrainAsync(Cancellation);
        var stored = Store.Bytes();

        (await ShareAsync(Ops.Clone(from.Id, to.Id, 0, 0, 0))).Succeeded();
        var copied = (await ShareAsync(Ops.Copy(from.Id, to.Id, 3, 4 * MiB, 0))).Get<Write3>();

        Assert.Equal(((4u * MiB) - 3, Stability.FileSync), (copied.Count, copied.Committed));
        Assert.Equal(NfsStatus.Inval, (await ShareAsync(Ops.Copy(from.Id, to.Id, 1, 0, 4 * MiB))).Status);
        Assert.Equal(NfsStatus.BadStateId, (await ShareAsync(Ops.Clone(to.Id, from.Id, 0, 0, 0))).Status);
        Assert.InRange(Store.Bytes() - stored, 1, 16 << 10);
        await RestartAsync(loseDisk: true);
        Assert.True((await V3.ReadFileAsync(to.Handle)).AsSpan().SequenceEqual([.. content, .. content[3..]]));
    }

    [Fact]
    public async Task A_clone_that_clears_the_setuid_bit_recalls_even_its_own_clients_delegation()
    {
        var (source, target) = (await FileAsync("source"), await FileAsync());
        await V3.SetAttrAsync(target, new() { Mode = (UnixFileMode)0b100_111_111_111 });
        var (user, file) = await DelegateAsync(2, writes: true);
        user.Raw = user.Raw with { Credential = RpcTestClient.User(7, 7) };

        var clone = Ops.Clone(StateId4.Anonymous, file.Id, 0, 0, 0);
        (await user.OnAsync(source, Ops.SaveFh, Ops.PutFh(target), clone)).Succeeded();

        Assert.Equal(CallbackKind.Recall, await user.Callbacks.NextAsync());
        var mode = (await user.OnAsync(target, Ops.GetAttr(Attributes4.Mode))).Get<Attributes4>();
        Assert.Equal(0b111_111_111u, mode.Reader.ReadUInt32());
    }

    [Fact]
    public async Task A_clone_and_a_copy_are_whole_however_many_steps_their_extents_take()
    {
        Volume.Options = Volume.Options with { Tuning = Volume.Options.Tuning with { ExtentsInStep = 2 } };
        await RestartAsync();
        var (source, content) = (await V3.WriteFileAsync(Root, "source", default), new byte[4100]);
        for (var offset = 0; offset < content.Length; offset += 1000)
        {
            Noise(100).CopyTo(content, offset);
            await V3.WriteAsync(source, (ulong)offset, content.AsMemory(offset, 100), Stability.FileSync);
        }

        var client = await ConnectAsync(2);
        var (from, to) = (await client.OpenAsync("source"), await client.OpenAsync("target", OpenHow.Unchecked));
        Task<Reply4> ShareAsync(Op op) => client.OnAsync(source, Ops.SaveFh, Ops.PutFh(to.Handle), op);

        Assert.Equal(NfsStatus.Ok, (await ShareAsync(Ops.Clone(from.Id, to.Id, 0, 0, 0))).Status);
        Assert.Equal(4100u, (await ShareAsync(Ops.Copy(from.Id, to.Id, 0, 4100, 0))).Get<Write3>().Count);
        byte[] twice = [.. content, .. content];
        Assert.Equal(twice, (await client.OnAsync(to.Handle, Ops.Read(to.Id, 0, 9000))).Get<Read3>().Data);
    }

    [Fact]
    public async Task Extended_attributes_are_set_read_listed_in_pages_and_removed()
    {
        var (client, file) = (await ConnectAsync(2), await FileAsync());
        Task<Reply4> DoAsync(Op op) => client.OnAsync(file, op);

        var change = (await DoAsync(Ops.SetXattr("one", "1"))).Get<ChangeInfo>();
        await DoAsync(Ops.SetXattr("two", new('2', 60_000)));

        Assert.True(change.IsAtomic && change.Before < change.After);
        Assert.Equal(60_000, (await DoAsync(Ops.GetXattr("two"))).Get<string>().Length);
        Assert.Equal(NfsStatus.Exist, (await DoAsync(Ops.SetXattr("one", "", mode: 1))).Status);
        Assert.Equal(NfsStatus.NoXattr, (await DoAsync(Ops.SetXattr("three", "", mode: 2))).Status);
        Assert.Equal(NfsStatus.Xattr2Big, (await DoAsync(Ops.SetXattr("big", new('x', 70_000)))).Status);
        Assert.Equal(NfsStatus.TooSmall, (await DoAsync(Ops.ListXattrs(0, 23))).Status);
        var page = (await DoAsync(Ops.ListXattrs(0, 24))).Get<(ulong Cookie, List<string>, bool)>();
        Assert.True(page is (_, ["one"], false));
        Assert.True(
            (await DoAsync(Ops.ListXattrs(page.Cookie, 24))).Get<(ulong, List<string>, bool)>() is (_, ["two"], true));

        await DoAsync(Ops.RemoveXattr("one"));
        Assert.Equal(NfsStatus.NoXattr, (await DoAsync(Ops.GetXattr("one"))).Status);
    }
}
