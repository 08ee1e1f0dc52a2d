using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.V4;

public sealed class DelegationTests : ServerTests
{
    private static readonly OpenHow Wanting = new(Share.Read) { WantsDelegation = true };

    [Theory]
    [InlineData(0u, false)]
    [InlineData(0u, true)]
    [InlineData(1u, false)]
    [InlineData(2u, true)]
    public async Task An_open_that_conflicts_recalls_and_goes_on_at_the_return(uint minor, bool writes)
    {
        await FileAsync();
        var (holder, file) = await DelegateAsync(minor, writes);
        Assert.Equal((writes, 0UL), (file.Delegation!.Writes, file.Delegation.SpaceLimit));

        var opening = (await ConnectAsync(1, "b")).TryOpenAsync("file", new(writes ? Share.Read : Share.Write));
        Assert.Equal(CallbackKind.Recall, await holder.Callbacks.NextAsync());
        var claim = holder.Open(new(Share.Read, Owner: "local"), OpenClaim.Delegated, file.Delegation.Id.Words, "file");
        (await holder.OnAsync(Root, claim)).Succeeded();
        Assert.False(opening.IsCompleted);
        await holder.OnAsync(file.Handle, Ops.DelegReturn(file.Delegation.Id));

        Assert.Equal(NfsStatus.Ok, (await opening).Status);
    }

    [Theory]
    [InlineData("write", false)]
    [InlineData("setattr", false)]
    [InlineData("remove", false)]
    [InlineData("rename", false)]
    [InlineData("replace", false)]
    [InlineData("link", false)]
    [InlineData("create", false)]
    [InlineData("read", true)]
    [InlineData("getattr", true)]
    [InlineData("lookup", true)]
    public async Task A_version_3_call_recalls_and_gets_jukebox_meanwhile(string call, bool writes)
    {
        await FileAsync("other");
        var handle = await FileAsync();
        var (holder, file) = await DelegateAsync(1, writes);
        var v3 = V3 with { Xid = 7 };
        async Task<NfsStatus> CallAsync() => call switch
        {
            "write" => (await v3.WriteAsync(handle, 0, Noise(1))).Status,
            "setattr" => (await v3.SetAttrAsync(handle, new() { Uid = 1 })).Status,
            "remove" => (await v3.RemoveAsync(Root, "file")).Status,
            "rename" => (await v3.RenameAsync(Root, "file", Root, "new")).Status,
            "replace" => (await v3.RenameAsync(Root, "other", Root, "file")).Status,
            "link" => (await v3.LinkAsync(handle, Root, "new")).Status,
            "create" => (await v3.CreateAsync(Root, "file", new() { Size = 0 }, guarded: false)).Status,
            "read" => (await v3.ReadAsync(handle, 0, 1)).Status,
            "getattr" => (await v3.GetAttrAsync(handle)).Status,
            _ => (await v3.LookupAsync(Root, "file")).Status,
        };

        var first = CallAsync();
        Assert.Equal(CallbackKind.Recall, await holder.Callbacks.NextAsync());
        await PassAsync(Options.Patience);
        Assert.Equal(NfsStatus.Delay, await first);
        await holder.OnAsync(handle, Ops.DelegReturn(file.Delegation!.Id));

        Assert.Equal(NfsStatus.Ok, await CallAsync());
    }

    [Fact]
    public async Task Readers_share_a_file_and_a_holder_is_not_in_its_own_way()
    {
        var handle = await FileAsync();
        await FileAsync("own");
        var (first, _) = await DelegateAsync(1, writes: false);
        await DelegateAsync(0, writes: false, holder: "second");
        var own = await first.OpenAsync("own", new() { WantsDelegation = true });

        Assert.Equal("content"u8.ToArray(), await V3.ReadFileAsync(handle));
        Assert.Null((await V3.ListAsync(Root)).Single(entry => entry.Name == "own").Attributes);
        var write = Ops.Write(own.Delegation!.Id, 0, [1]);
        (await first.OnAsync(own.Handle, write, Ops.PutRootFh, Ops.SaveFh, Ops.Rename("own", "moved"))).Succeeded();

        Assert.Equal((3, 0), (Server.Status().Delegations, first.Callbacks.Unread));
    }

    [Fact]
    public async Task No_delegation_is_given_that_could_not_be_recalled_or_would_be_at_once()
    {
        var (client, unreachable) = (await ConnectAsync(1, takesCallbacks: true), await ConnectAsync(1, "b"));
        await Task.WhenAll(FileAsync("quiet"), FileAsync("written"));
        await unreachable.OpenAsync("written");

        Assert.Null((await unreachable.OpenAsync("quiet", Wanting)).Delegation);
        Assert.Null((await client.OpenAsync("written", Wanting)).Delegation);
        Assert.Null((await client.OpenAsync("quiet", Wanting with { WantsDelegation = false })).Delegation);
        Assert.NotNull((await client.OpenAsync("quiet", Wanting)).Delegation);
    }

    [Fact]
    public async Task No_delegation_is_given_while_a_version_3_change_is_under_way()
    {
        await RetuneAsync(options => options with { Durability = Durability.Bucket });
        var (client, file) = (await ConnectAsync(1, takesCallbacks: true), await FileAsync());
        await client.OpenAsync("file", new(Share.Read));

        var change = await StallAsync(() => V3.SetAttrAsync(file, new() { Uid = 1 }));
        Assert.Null((await client.OpenAsync("file", Wanting)).Delegation);
        Store.Resume();
        await change;

        Assert.NotNull((await client.OpenAsync("file", Wanting)).Delegation);
    }

    [Theory]
    [InlineData(1L << 40, 1UL << 30)]
    [InlineData(1L << 30, 0UL)]
    public async Task Early_close_gives_a_space_limit_only_on_a_volume_with_room(long capacity, ulong limit)
    {
        Options = Options with { UnsafeEarlyClose = true };
        await RetuneAsync(options => options with { Capacity = capacity });
        await FileAsync();

        var (_, file) = await DelegateAsync(2, writes: true);

        Assert.Equal(limit, file.Delegation!.SpaceLimit);
    }

    [Fact]
    public async Task They_can_be_turned_off()
    {
        await ReconfigureAsync(options => options with { Delegations = false });
        await FileAsync();

        Assert.Null((await (await ConnectAsync(1, takesCallbacks: true)).OpenAsync("file", Wanting)).Delegation);
    }

    [Fact]
    public async Task One_that_is_not_returned_is_revoked_durably_and_its_holder_is_told()
    {
        var (holder, file) = await RecalledAsync();
        await PassAsync(Lease, holder);

        var write = await StallAsync(() => V3.WriteAsync(file.Handle, 0, Noise(1)));
        Store.Resume();

        Assert.Equal(NfsStatus.Ok, (await write).Status);
        Assert.Equal(
            NfsStatus.DelegRevoked, (await holder.OnAsync(file.Handle, Ops.Read(file.Delegation!.Id, 0, 1))).Status);
        Assert.Equal(SequenceFlags.DelegationRevoked, (await holder.RenewAsync()).Get<SequenceFlags>().Bits);
        await RestartAsync(loseDisk: true);
        holder = await ConnectAsync(1, "holder", reclaims: true);
        Assert.Equal(NfsStatus.ReclaimBad, (await holder.ReclaimAsync(file.Handle, DelegationKind.Write)).Status);
        Assert.Equal(NfsStatus.Ok, (await holder.ReclaimAsync(file.Handle)).Status);
    }

    [Theory]
    [InlineData(0u)]
    [InlineData(2u)]
    public async Task A_silent_holder_loses_only_the_delegation_that_is_in_the_way_and_is_told(uint minor)
    {
        var (note, _) = (await FileAsync(), await FileAsync("database"));
        var (holder, _) = await DelegateAsync(minor, writes: true);
        var database = await holder.OpenAsync("database");
        (await holder.LockAsync(database, 0, 1)).Succeeded();
        await PassAsync(Lease * 2);

        Assert.Equal(NfsStatus.Ok, (await V3.GetAttrAsync(note)).Status);

        var renewal = await holder.RenewAsync();
        Assert.True(minor == 0
            ? renewal.Status == NfsStatus.CbPathDown
            : renewal.Get<SequenceFlags>().Bits == SequenceFlags.DelegationRevoked);
        (await holder.OnAsync(database.Handle, Ops.Write(database.Id, 0, [1], Stability.FileSync))).Succeeded();
        Assert.Equal(1, Server.Status().Locks);
        await RestartAsync();
        holder = await ConnectAsync(minor, "holder", reclaims: true);
        Assert.Equal(NfsStatus.ReclaimBad, (await holder.ReclaimAsync(note, DelegationKind.Write)).Status);
        Assert.Equal(NfsStatus.Ok, (await holder.ReclaimAsync(database.Handle)).Status);
    }

    [Fact]
    public async Task Two_readers_can_each_hand_in_a_shared_lock_while_the_other_is_still_delegated()
    {
        await FileAsync();
        var (one, ofOne) = await DelegateAsync(1, writes: false, holder: "one");
        var (two, ofTwo) = await DelegateAsync(1, writes: false, holder: "two");

        Assert.Equal(NfsStatus.Ok, (await one.LockAsync(ofOne, 0, 1, type: LockType.Shared)).Status);
        Assert.Equal(NfsStatus.Ok, (await two.LockAsync(ofTwo, 0, 1, type: LockType.Shared)).Status);
    }

    [Fact]
    public async Task Minor_0_clients_past_the_limit_of_their_address_are_not_called_back()
    {
        await ReconfigureAsync(o => o with { StateLimits = new() { CallbackConnections = 1 } });
        await FileAsync();
        await DelegateAsync(0, writes: false);
        var late = await ConnectAsync(0, "late", takesCallbacks: true);

        // By the time that a client elsewhere has been called back, this one would have been too.
        var elsewhere =
            Own(await Nfs4TestClient.ConnectAsync(Server.Address, 0, "b", takesCallbacks: true, from: OtherHost));
        await Rig.UntilAsync(
            "it was delegated", async () => (await elsewhere.OpenAsync("file", Wanting)).Delegation is not null);

        Assert.Null((await late.OpenAsync("file", Wanting)).Delegation);
    }

    [Fact]
    public async Task A_holder_that_is_still_writing_gets_more_than_a_lease()
    {
        var (holder, file) = await RecalledAsync();
        for (var i = 0; i < 5; i++)
        {
            await PassAsync(Lease / 2);
            (await holder.OnAsync(file.Handle, Ops.Write(file.Delegation!.Id, 0, [1]))).Succeeded();
        }

        var read = V3.ReadAsync(file.Handle, 0, 1);
        await V3.GetAttrAsync(Root);
        await PassAsync(Options.Patience);

        Assert.Equal(NfsStatus.Delay, (await read).Status);
    }

    [Fact]
    public async Task A_recall_reaches_a_holder_that_has_bound_a_new_connection()
    {
        var handle = await FileAsync();
        var (holder, _) = await DelegateAsync(1, writes: true);
        holder.Raw.Dispose();
        holder.Raw = await Nfs4Connection.ConnectAsync(Server.Address, 1, null, holder.Callbacks);
        await Rig.UntilAsync(
            "the path was down",
            async () => (await holder.RenewAsync()).Get<SequenceFlags>().Bits == SequenceFlags.CallbackPathsDown);
        _ = V3.ReadAsync(handle, 0, 1);

        const int BackOrBoth = 7;
        var bind = new Op(Code.BindConnToSession, holder.Session, BackOrBoth, false) { Read = r => r.ReadFixed(24) };
        (await holder.Raw.SendAsync(bind)).Succeeded();
        await PassUntilAsync(() => holder.Callbacks.Unread > 0, holder);

        Assert.Equal(CallbackKind.Recall, await holder.Callbacks.NextAsync());
    }

    [Fact]
    public async Task One_is_reclaimed_after_a_restart_already_recalled_with_the_locks_taken_under_it()
    {
        var handle = await FileAsync();
        await DelegateAsync(1, writes: true);
        await RestartAsync();
        var holder = await ConnectAsync(1, "holder", reclaims: true, takesCallbacks: true);

        var file = (await holder.ReclaimAsync(handle, DelegationKind.Write)).Get<Opened>();
        await holder.FinishReclaimAsync();

        Assert.True(file.Delegation is { Writes: true, IsRecalled: true });
        Assert.Equal(NfsStatus.Ok, (await holder.LockAsync(file, 0, 1)).Status);
    }

    [Fact]
    public async Task The_server_calls_back_no_address_but_the_clients_own()
    {
        using var bystander = new System.Net.Sockets.TcpListener(OtherHost, 0);
        bystander.Start();
        var port = ((System.Net.IPEndPoint)bystander.LocalEndpoint).Port;
        var raw = Own(await Nfs4Connection.ConnectAsync(Server.Address, 0));

        var address = $"{OtherHost}.{port >> 8}.{port & 255}";
        var propose = new Op(Code.SetClientId, 1UL, "aims", 1, "tcp", address, 1) { Read = r => r.ReadFixed(16) };
        var proposal = new Fixed((await raw.SendAsync(propose)).Get<ReadOnlyMemory<byte>>().ToArray());
        (await raw.SendAsync(new Op(Code.SetClientIdConfirm, proposal))).Succeeded();

        // By the time that a later client has been called back, the first would have been too.
        await FileAsync();
        await DelegateAsync(0, writes: false);
        Assert.False(bystander.Pending());
    }

    private async Task<(Nfs4TestClient Holder, Opened File)> RecalledAsync()
    {
        var handle = await FileAsync();
        var (holder, file) = await DelegateAsync(1, writes: true);
        var read = V3.ReadAsync(handle, 0, 1);
        await holder.Callbacks.NextAsync();
        await PassAsync(Options.Patience);
        Assert.Equal(NfsStatus.Delay, (await read).Status);
        return (holder, file);
    }
}
