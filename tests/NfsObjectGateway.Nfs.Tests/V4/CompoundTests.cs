using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.V4;

public sealed class CompoundTests : ServerTests
{
    private const int Slot = Nfs4TestClient.Slots - 1;

    [Theory]
    [InlineData(0u, Code.OpenAttr, (uint)NfsStatus.NotSupp)]
    [InlineData(0u, Code.Sequence, (uint)NfsStatus.OpIllegal)]
    [InlineData(1u, Code.Renew, (uint)NfsStatus.NotSupp)]
    [InlineData(1u, Code.LayoutGet, (uint)NfsStatus.NotSupp)]
    [InlineData(1u, Code.Seek, (uint)NfsStatus.OpIllegal)]
    [InlineData(2u, Code.IoAdvise, (uint)NfsStatus.NotSupp)]
    [InlineData(2u, Code.WriteSame, (uint)NfsStatus.NotSupp)]
    [InlineData(2u, Code.RemoveXattr + 1, (uint)NfsStatus.OpIllegal)]
    [InlineData(2u, Code.Access - 1, (uint)NfsStatus.OpIllegal)]
    public async Task An_operation_that_is_not_served_is_unsupported_if_the_version_has_it(
        uint minor, uint op, uint status) =>
        Assert.Equal((NfsStatus)status, (await (await ConnectAsync(minor)).OnAsync(Root, new Op(op))).Status);

    [Theory]
    [InlineData(0u, (uint)NfsStatus.Resource, (uint)NfsStatus.Resource)]
    [InlineData(1u, (uint)NfsStatus.TooManyOps, (uint)NfsStatus.ReqTooBig)]
    public async Task A_malformed_or_oversized_call_gets_the_protocols_error(uint minor, uint tooMany, uint tooBig)
    {
        var (client, file) = (await ConnectAsync(minor), await FileAsync());

        Assert.Equal((NfsStatus)tooMany, (await client.SendAsync([.. Enumerable.Repeat(Ops.PutRootFh, 129)])).Status);
        Assert.Equal(
            (NfsStatus)tooBig, (await client.OnAsync(file, Ops.Write(StateId4.Anonymous, 0, Noise(2 << 20)))).Status);
        Assert.Equal(NfsStatus.BadXdr, (await client.OnAsync(Root, new Op(Code.Lookup, uint.MaxValue))).Status);
        Assert.Equal(NfsStatus.NoFileHandle, (await client.SendAsync(Ops.GetFh)).Status);
        var future = client.Raw with { MinorVersion = 3 };
        Assert.True(await future.SendAsync(Ops.PutRootFh) is { Status: NfsStatus.MinorVersMismatch, Results: [] });
        Assert.Equal("content"u8.ToArray(), await V3.ReadFileAsync(file));
    }

    [Theory]
    [InlineData("", (uint)NfsStatus.Inval)]
    [InlineData("..", (uint)NfsStatus.BadName)]
    [InlineData("a/b", (uint)NfsStatus.BadChar)]
    [InlineData("a\0", (uint)NfsStatus.BadChar)]
    public async Task A_name_that_cannot_be_one_is_refused(string name, uint status)
    {
        var client = await ConnectAsync(1);
        Op[] ops =
            [Ops.Lookup(name), Ops.MkDir(name), Ops.Remove(name), client.Open(OpenHow.Unchecked, OpenClaim.Name, name)];

        foreach (var op in ops)
        {
            Assert.Equal((NfsStatus)status, (await client.OnAsync(Root, op)).Status);
        }
    }

    [Fact]
    public async Task The_root_has_no_parent() =>
        Assert.Equal(NfsStatus.NoEnt, (await (await ConnectAsync(1)).OnAsync(Root, Ops.LookupP)).Status);

    [Fact]
    public async Task Owners_are_numbers()
    {
        var (client, file) = (await ConnectAsync(2), await FileAsync());
        Task<Reply4> GiveAsync(string owner) =>
            client.OnAsync(file, Ops.SetAttr(StateId4.Anonymous, Attributes4.Of(Attributes4.Owner, owner)));

        Assert.True((await GiveAsync("4000000000")).Get<int[]>() is [Attributes4.Owner]);
        Assert.True(await GiveAsync("ann@example") is { Status: NfsStatus.BadOwner, Rest: [0, 0, 0, 0] });
        Assert.Equal(4_000_000_000, (await V3.GetAttrAsync(file)).Value.Uid);
    }

    [Fact]
    public async Task A_listing_fits_its_limit_and_goes_on_from_each_cookie()
    {
        var client = await ConnectAsync(1);
        var names = Enumerable.Range(100, 60).Select(i => $"{i}").ToList();
        await Task.WhenAll(names.Select(name => V3.CreateAsync(Root, name)));
        var seen = new List<Entry4>();
        Listing4 page;
        do
        {
            // Each entry takes 40 bytes, and the page 16 more.
            var next = Ops.ReadDir(seen.LastOrDefault()?.Cookie ?? 0, 415, Attributes4.Size);
            page = (await client.OnAsync(Root, next)).Get<Listing4>();
            Assert.InRange(page.Entries.Count, 1, 9);
            seen.AddRange(page.Entries);
        }
        while (!page.AtEnd);

        Assert.Equal(names, seen.Select(entry => entry.Name).Order());
        Assert.Equal(NfsStatus.TooSmall, (await client.OnAsync(Root, Ops.ReadDir(0, 55, Attributes4.Size))).Status);
    }

    [Fact]
    public async Task A_minor_0_change_that_is_sent_again_gets_its_first_reply()
    {
        var client = (await ConnectAsync(0)).Raw with { Xid = 7 };

        var first = await client.SendAsync(Ops.PutRootFh, Ops.MkDir("a"), Ops.GetFh);

        Assert.Equal(
            first.Succeeded().Results, (await client.SendAsync(Ops.PutRootFh, Ops.MkDir("a"), Ops.GetFh)).Results);
    }

    [Fact]
    public async Task A_slot_runs_each_call_once_on_whichever_connection_it_comes()
    {
        var client = await ConnectAsync(1);
        var second = Own(await Nfs4Connection.ConnectAsync(Server.Address, 1));
        Op[] Make(uint sequence, string name) =>
            [Ops.Sequence(client.Session, sequence, Slot, keep: true), Ops.PutRootFh, Ops.MkDir(name)];

        var first = (await client.Raw.SendAsync(Make(1, "a"))).Succeeded();

        Assert.Equal(first.Results, (await second.SendAsync(Make(1, "a"))).Results);
        Assert.Equal(NfsStatus.SeqFalseRetry, (await second.SendAsync(Make(1, "b"))).Status);
        Assert.Equal(NfsStatus.SeqMisordered, (await second.SendAsync(Make(3, "b"))).Status);
        Assert.Equal(NfsStatus.Exist, (await second.SendAsync(Make(2, "a"))).Status);
        Assert.Equal(NfsStatus.BadSlot, (await second.SendAsync(Ops.Sequence(client.Session, 1, Slot + 1))).Status);
        Assert.Equal(NfsStatus.OpNotInSession, (await second.SendAsync(Ops.PutRootFh)).Status);
    }

    [Fact]
    public async Task A_retry_is_delayed_while_its_call_runs_and_told_if_the_reply_was_not_kept()
    {
        var (client, file) = (await ConnectAsync(1), await FileAsync());
        Op[] call =
        [
            Ops.Sequence(client.Session, 1, Slot), Ops.PutFh(file),
            Ops.Write(StateId4.Anonymous, 0, Noise(9000), Stability.FileSync), Ops.Read(StateId4.Anonymous, 0, 9000),
        ];

        var first = await StallAsync(() => client.Raw.SendAsync(call));
        Assert.Equal(NfsStatus.Delay, (await client.Raw.SendAsync(call)).Status);
        Store.Resume();

        Assert.Equal(Noise(9000), (await first).Get<Read3>().Data);
        Assert.True(await client.Raw.SendAsync(call) is { Status: NfsStatus.RetryUncachedRep, Results.Count: 2 });
    }

    [Fact]
    public async Task A_reply_stays_within_the_size_that_the_session_agreed()
    {
        var (client, file) = (await ConnectAsync(1), await V3.WriteFileAsync(Root, "file", Noise(9000)));
        var small = (await client.Raw.SendAsync(client.CreateSession(2, replyBytes: 1000))).Get<Fixed>();
        var read = Ops.Read(StateId4.Anonymous, 0, 9000);

        var shortened = await client.Raw.SendAsync(Ops.Sequence(small, 1, 0), Ops.PutFh(file), read);
        var refused = await client.Raw.SendAsync(Ops.Sequence(small, 2, 0), Ops.PutFh(file), read, Ops.GetFh);

        Assert.InRange(shortened.Get<Read3>().Data.Length, 800, 900);
        Assert.Equal(NfsStatus.RepTooBig, refused.Status);
    }

    [Fact]
    public async Task A_minor_0_owner_gets_its_last_reply_again_and_nothing_out_of_order()
    {
        var client = await ConnectAsync(0);
        await client.OpenAsync("first", OpenHow.Unchecked);
        var open =
            client.Open(new() { Creation = [CreateHow.Guarded, Attributes4.None.Words] }, OpenClaim.Name, "guarded");

        var made = await client.SendAsync(Ops.PutRootFh, open, Ops.GetFh);
        var again = await client.SendAsync(Ops.PutRootFh, open, Ops.GetFh);
        var (file, id) = (made.Get<Handle>(), made.Get<OpenResults>().Id);
        Assert.Equal((file, id), (again.Get<Handle>(), again.Get<OpenResults>().Id));

        var sequence = client.NextSequence("owner");
        Assert.Equal(NfsStatus.BadSeqId, (await client.OnAsync(file, Ops.Close(sequence + 1, id))).Status);
        var closed = await client.OnAsync(file, Ops.Close(sequence, id));
        Assert.Equal(closed.Get<StateId4>(), (await client.OnAsync(file, Ops.Close(sequence, id))).Get<StateId4>());
        Assert.Equal(NfsStatus.BadStateId, (await client.OnAsync(file, Ops.Close(sequence + 1, id))).Status);
    }

    [Theory]
    [InlineData(0u, (uint)NfsStatus.Resource)]
    [InlineData(1u, (uint)NfsStatus.NoSpc)]
    public async Task A_client_at_a_limit_is_refused_and_harms_no_other(uint minor, uint refusal)
    {
        await ReconfigureAsync(o => o with { StateLimits = new() { OpensPerClient = 3, LocksPerClient = 2 } });
        var (greedy, other) = (await ConnectAsync(minor), await ConnectAsync(minor, "b"));
        var first = await greedy.OpenAsync("1", OpenHow.Unchecked);
        var second = await greedy.OpenAsync("2", OpenHow.Unchecked);
        (await greedy.LockAsync(first, 0, 10)).Succeeded();
        (await greedy.LockAsync(first, 20, 10)).Succeeded();

        Assert.Equal((NfsStatus)refusal, (await greedy.LockAsync(first, 40, 10)).Status);
        (await greedy.CloseAsync(second)).Succeeded();
        await greedy.OpenAsync("2");
        Assert.Equal((NfsStatus)refusal, (await greedy.TryOpenAsync("3", OpenHow.Unchecked)).Status);

        Assert.Equal(NfsStatus.NoEnt, (await V3.LookupAsync(Root, "3")).Status);
        Assert.Equal(NfsStatus.Ok, (await other.LockAsync(await other.OpenAsync("1"), 40, 10)).Status);
    }

    [Fact]
    public async Task An_address_with_its_most_clients_gets_another_only_in_place_of_a_silent_one()
    {
        await ReconfigureAsync(
            o => o with { StateLimits = new StateLimits { ClientsPerAddress = 2, SessionsPerClient = 1 } });
        var (live, silent) = (await ConnectAsync(1, "live"), await ConnectAsync(1, "silent"));

        await Assert.ThrowsAsync<NfsStatusException>(() => ConnectAsync(1, "third"));
        Assert.Equal(NfsStatus.NoSpc, (await live.Raw.SendAsync(live.CreateSession(2))).Status);
        Own(await Nfs4TestClient.ConnectAsync(Server.Address, 1, "elsewhere", from: OtherHost));
        await PassAsync(Lease * 2, live);
        await ConnectAsync(1, "third");

        Assert.Equal(NfsStatus.Ok, (await live.RenewAsync()).Status);
        Assert.Equal(NfsStatus.BadSession, (await silent.RenewAsync()).Status);
    }
}
