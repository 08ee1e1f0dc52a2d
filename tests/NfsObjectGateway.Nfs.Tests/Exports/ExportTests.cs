using System.Net;
using NfsObjectGateway.Nfs.Nlm;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.Exports;

/// <summary>127.0.0.1 administers the volume, .2 is team A, .3 is team B, and .4 is nobody.</summary>
public sealed class ExportTests : ServerTests
{
    private static readonly IPAddress TeamB = IPAddress.Parse("127.0.0.3");
    private static readonly IPAddress Stranger = IPAddress.Parse("127.0.0.4");
    private static readonly ExportRule Admin = new("/", new(IPAddress.Loopback, 32));
    private static readonly ExportRule OfA = new("/teams/a", new(OtherHost, 32));
    private static readonly ExportRule OfB = new("/teams/b", new(TeamB, 32));

    public ExportTests() => Options = Options with { Exports = [Admin, OfA, OfB] };

    [Fact]
    public async Task A_stranger_gets_nothing_in_any_protocol_even_with_a_true_handle()
    {
        var (file, stranger) = (await FileAsync(), await ConnectV3Async(Stranger));
        var v4 = Own(await Nfs4Connection.ConnectAsync(Server.Address, 1, Stranger));
        var nlm = Own(await NlmTestClient.ConnectAsync(Server.Address, "host", Stranger));

        Assert.Equal(NfsStatus.Access, (await stranger.MountAsync()).Status);
        Assert.Equal(NfsStatus.Access, (await stranger.ReadAsync(file, 0, 9)).Status);
        Assert.Equal(NfsStatus.Access, (await v4.SendAsync(new Op(Code.ExchangeId, 1UL, "name", 0, 0, 0))).Status);
        Assert.Equal(NfsStatus.Access, (await (v4 with { MinorVersion = 0 }).SendAsync(Ops.PutRootFh)).Status);
        Assert.Equal(NlmStatus.Failed, await nlm.LockAsync(file));
        Assert.Empty(await ExportsSeenAsync(stranger));
    }

    [Fact]
    public async Task Strangers_get_few_connections_and_not_for_long()
    {
        await ReconfigureAsync(options => options with { Limits = new() });
        var sockets = Enumerable.Range(0, 40).Select(_ => Own(new RawSocket(Server.Address, Stranger))).ToList();

        var replies = await Task.WhenAll(sockets.Select(socket => socket.ExchangeAsync(RawSocket.Call(Proc3.Null))));

        Assert.Equal(RpcLimits.StrangerConnections, replies.Count(reply => reply is not null));
        await PassAsync(Options.Limits.RecordTime);
        await PassUntilAsync(() => Server.Status().Connections == 1);
    }

    [Theory]
    [InlineData("/")]
    [InlineData("/teams")]
    [InlineData("/teams/b")]
    [InlineData("/teams/a/../b")]
    [InlineData("/teams/missing")]
    public async Task A_client_can_mount_and_see_only_its_own_export(string path)
    {
        var (client, _) = await MountAsync(OtherHost, "/teams/a");

        Assert.Equal(NfsStatus.Access, (await client.MountAsync(path)).Status);
        Assert.Equal(["/teams/a 127.0.0.2/32"], await ExportsSeenAsync(client));
    }

    [Fact]
    public async Task Dot_dot_and_symbolic_links_do_not_lead_out()
    {
        var (client, top) = await MountAsync(OtherHost, "/teams/a");
        await client.SymlinkAsync(top, "out", "../b");

        Assert.Equal(top, (await client.LookupAsync(top, "..")).Value.Handle);
        Assert.Equal(top, (await client.ReadDirPlusAsync(top)).Value.Entries[1].Handle);
        Assert.Equal(NfsStatus.NotDir, (await client.MountAsync("/teams/a/out")).Status);
    }

    [Fact]
    public async Task Version_4_shows_a_client_only_the_way_to_its_exports()
    {
        await FileAsync("secret");
        var client = await Connect4Async(OtherHost);
        async Task<IEnumerable<string>> ListAsync(params Op[] way) =>
            (await client.SendAsync([.. way, Ops.ReadDir(0, 4096, Attributes4.Type, Attributes4.FileHandle)]))
                .Get<Listing4>().Entries.Select(e => e.Name);
        Op[] inside = [Ops.PutRootFh, Ops.Lookup("teams"), Ops.Lookup("a")];

        Assert.Equal(["teams"], await ListAsync(Ops.PutRootFh));
        Assert.Equal(["a"], await ListAsync([.. inside, Ops.LookupP]));
        Assert.Equal(NfsStatus.NoEnt, (await client.SendAsync([.. inside, Ops.LookupP, Ops.Lookup("b")])).Status);
        Assert.Equal(NfsStatus.NoEnt, (await client.TryOpenAsync("secret", new(Share.Read))).Status);
        Assert.Equal(
            NfsStatus.RoFs, (await client.TryOpenAsync("new", OpenHow.Unchecked with { Access = Share.Read })).Status);
        Assert.Equal(NfsStatus.RoFs, (await client.SendAsync(Ops.PutRootFh, Ops.Remove("secret"))).Status);
        Assert.Equal(NfsStatus.Access, (await client.SendAsync(Ops.PutRootFh, Ops.ListXattrs(0, 99))).Status);
        Assert.Equal(NfsStatus.Ok, (await client.SendAsync([.. inside, Ops.MkDir("new")])).Status);

        var waypoint = (await client.SendAsync(Ops.PutRootFh, Ops.GetFh)).Get<Handle>();
        Assert.Equal(
            NfsStatus.Access, (await (await ConnectV3Async(OtherHost)).LookupAsync(waypoint, "secret")).Status);
    }

    [Fact]
    public async Task A_handle_a_stateid_or_a_client_id_of_another_client_is_of_no_use()
    {
        var (owner, thief) = (await Connect4Async(TeamB), await Connect4Async(OtherHost));
        var (_, theirs) = await MountAsync(TeamB, "/teams/b");
        var (v3, mine) = await MountAsync(OtherHost, "/teams/a");
        var opened = await owner.OnAsync(theirs, owner.Open(OpenHow.Unchecked, OpenClaim.Name, "file"), Ops.GetFh);
        var (file, id) = (opened.Get<Handle>(), opened.Get<OpenResults>().Id);
        var spliced = new Handle([.. mine.Bytes[..16], .. file.Bytes[16..]]);

        Assert.Equal(NfsStatus.Access, (await v3.ReadAsync(file, 0, 1)).Status);
        Assert.Equal(NfsStatus.Stale, (await v3.ReadAsync(spliced, 0, 1)).Status);
        Assert.Equal(NfsStatus.Access, (await v3.LinkAsync(file, mine, "stolen")).Status);
        Assert.Equal(NfsStatus.Access, (await v3.RenameAsync(mine, "x", theirs, "x")).Status);
        Assert.Equal(NfsStatus.Access, (await thief.OnAsync(file, Ops.Read(id, 0, 1))).Status);
        Assert.Equal(NfsStatus.BadStateId, (await thief.SendAsync(Ops.FreeStateId(id))).Status);
        Assert.Equal(NfsStatus.StaleClientId, (await thief.Raw.SendAsync(owner.CreateSession(1))).Status);
        Own(await Nfs4TestClient.ConnectAsync(Server.Address, 2, $"{TeamB}", incarnation: 2, from: OtherHost));
        Assert.Equal(NfsStatus.Ok, (await owner.OnAsync(file, Ops.Read(id, 0, 1))).Status);
    }

    [Fact]
    public async Task A_minor_0_replay_does_not_carry_a_file_into_another_export()
    {
        var ((v3, theirs), (_, mine)) = (await MountAsync(TeamB, "/teams/b"), await MountAsync(OtherHost, "/teams/a"));
        var file = await v3.WriteFileAsync(theirs, "file", Noise(9));
        await ExportAsync(OfA, OfB with { Clients = OfA.Clients, IsReadOnly = true });
        var client = Own(await Nfs4TestClient.ConnectAsync(Server.Address, 0, "a", from: OtherHost));
        var opened =
            (await client.OnAsync(theirs, client.Open(new(Share.Read), OpenClaim.Name, "file"))).Get<OpenResults>();
        var confirm = new Op(Code.OpenConfirm, opened.Id.Words, client.NextSequence("owner")) { Read = StateId4.Read };
        (await client.OnAsync(file, confirm)).Succeeded();

        Assert.Equal(NfsStatus.BadSeqId, (await client.OnAsync(mine, confirm, Ops.GetFh)).Status);
        Assert.Equal(file, (await client.OnAsync(file, confirm, Ops.GetFh)).Get<Handle>());
    }

    [Fact]
    public async Task A_denied_lock_does_not_give_away_its_holders_client_id()
    {
        var (holder, other) = (await ConnectAsync(0), await ConnectAsync(0, "b"));
        var file = await holder.OpenAsync("file", OpenHow.Unchecked);
        (await holder.LockAsync(file, 0, 1)).Succeeded();

        var denial =
            await other.OnAsync(file.Handle, new Op(Code.LockT, LockType.Exclusive, 0UL, 1UL, other.Id, "tester"));

        Assert.Equal(WireValues.Encode(0UL, 1UL, 2, 0UL, ""), denial.Rest);
    }

    [Fact]
    public async Task A_directory_that_is_moved_into_an_inner_export_comes_under_its_rule()
    {
        await ExportAsync(Admin, OfA, OfA with { Path = "/teams/a/releases", IsReadOnly = true });
        var (client, top) = await MountAsync(OtherHost, "/teams/a");
        var build = (await client.MkDirAsync(top, "build")).Value.Handle;

        var (from, to) = (await V3.MountAsync("/teams/a"), await V3.MountAsync("/teams/a/releases"));
        await V3.RenameAsync(from.Value, "build", to.Value, "v1");

        var parent = (await client.LookupAsync(build, "..")).Value.Handle;
        Assert.Equal(NfsStatus.RoFs, (await client.MkDirAsync(build, "x")).Status);
        Assert.Equal(NfsStatus.RoFs, (await client.RmDirAsync(parent, "v1")).Status);
    }

    [Fact]
    public async Task Nothing_is_linked_renamed_or_cloned_from_one_export_to_another()
    {
        await ExportAsync(OfA, OfB with { Clients = OfA.Clients });
        var ((v3, a), (_, b)) = (await MountAsync(OtherHost, "/teams/a"), await MountAsync(OtherHost, "/teams/b"));
        var (inA, inB) = (await v3.WriteFileAsync(a, "file", Noise(9)), await v3.WriteFileAsync(b, "file", Noise(5)));
        var (v4, none) = (await Connect4Async(OtherHost), StateId4.Anonymous);
        async Task<NfsStatus> AcrossAsync(Handle from, Handle to, Op op) =>
            (await v4.OnAsync(from, Ops.SaveFh, Ops.PutFh(to), op)).Status;

        Assert.Equal(NfsStatus.XDev, (await v3.LinkAsync(inA, b, "link")).Status);
        Assert.Equal(NfsStatus.XDev, (await v3.RenameAsync(a, "file", b, "moved")).Status);
        Assert.Equal(NfsStatus.XDev, await AcrossAsync(inA, b, new(Code.Link, "link")));
        Assert.Equal(NfsStatus.XDev, await AcrossAsync(a, b, Ops.Rename("file", "moved")));
        Assert.Equal(NfsStatus.XDev, await AcrossAsync(inA, inB, Ops.Clone(none, none, 0, 0, 0)));
        Assert.Equal(NfsStatus.XDev, await AcrossAsync(inA, inB, Ops.Copy(none, none, 0, 0, 0)));
    }

    [Fact]
    public async Task A_directory_that_is_moved_out_goes_stale_and_a_file_stays_usable_by_its_handle()
    {
        var (client, top) = await MountAsync(OtherHost, "/teams/a");
        var outer = (await client.MkDirAsync(top, "outer")).Value.Handle;
        var inner = (await client.MkDirAsync(outer, "inner")).Value.Handle;
        var file = await client.WriteFileAsync(inner, "file", Noise(9));

        await V3.RenameAsync((await V3.MountAsync("/teams/a")).Value, "outer", Root, "archived");

        Assert.Equal(NfsStatus.Stale, (await client.LookupAsync(outer, "..")).Status);
        Assert.Equal(NfsStatus.Stale, (await client.CreateAsync(inner, "new")).Status);
        Assert.Equal(NfsStatus.Stale, (await (await Connect4Async(OtherHost)).OnAsync(outer, Ops.LookupP)).Status);
        Assert.Equal(Noise(9), await client.ReadFileAsync(file));
    }

    [Fact]
    public async Task An_export_and_the_directories_above_it_stay_where_they_are()
    {
        var teams = (await V3.MountAsync("/teams")).Value;

        Assert.Equal(NfsStatus.Access, (await V3.RenameAsync(Root, "teams", Root, "other")).Status);
        Assert.Equal(NfsStatus.Access, (await V3.RenameAsync(teams, "a", teams, "b")).Status);
        Assert.Equal(NfsStatus.Access, (await V3.RmDirAsync(teams, "a")).Status);
    }

    [Fact]
    public async Task A_rule_that_becomes_read_only_stops_every_change_of_a_client_that_has_files_open()
    {
        var ((v3, top), v4) = (await MountAsync(OtherHost, "/teams/a"), await Connect4Async(OtherHost));
        var opened = await v4.OnAsync(top, v4.Open(OpenHow.Unchecked, OpenClaim.Name, "file"), Ops.GetFh);
        var (file, id) = (opened.Get<Handle>(), opened.Get<OpenResults>().Id);
        var nlm = Own(await NlmTestClient.ConnectAsync(Server.Address, "host", OtherHost));

        await ExportAsync(OfA with { IsReadOnly = true });

        var exclusiveLock = new Op(Code.Lock, LockType.Exclusive, false, 0UL, 9UL, true, 0, id.Words, 0, 0UL, "locker");
        NfsStatus[] changes =
        [
            (await v3.WriteAsync(file, 0, Noise(1))).Status, (await v3.SetAttrAsync(file, new() { Size = 5 })).Status,
            (await v3.CreateAsync(top, "x")).Status, (await v3.MkDirAsync(top, "x")).Status,
            (await v3.SymlinkAsync(top, "x", "y")).Status, (await v3.LinkAsync(file, top, "x")).Status,
            (await v3.RemoveAsync(top, "file")).Status, (await v3.RenameAsync(top, "file", top, "x")).Status,
            (await v4.OnAsync(file, Ops.Write(id, 0, [1]))).Status,
            (await v4.OnAsync(file, Ops.Allocate(id, 0, 9))).Status,
            (await v4.OnAsync(file, Ops.SetXattr("a", "b"))).Status, (await v4.OnAsync(top, Ops.Remove("file"))).Status,
            (await v4.OnAsync(file, Ops.Deallocate(id, 0, 9))).Status,
            (await v4.OnAsync(file, Ops.RemoveXattr("a"))).Status,
            (await v4.OnAsync(file, Ops.SetAttr(id, Attributes4.Of(Attributes4.Mode, 0)))).Status,
            (await v4.OnAsync(file, Ops.SaveFh, Ops.Clone(id, id, 0, 9, 1))).Status,
            (await v4.OnAsync(file, Ops.SaveFh, Ops.Copy(id, id, 0, 9, 1))).Status,
            (await v4.OnAsync(file, Ops.SaveFh, Ops.PutFh(top), new(Code.Link, "link"))).Status,
            (await v4.OnAsync(top, Ops.SaveFh, Ops.Rename("file", "x"))).Status,
            (await v4.OnAsync(top, v4.Open(new(), OpenClaim.Name, "file"))).Status,
            (await v4.OnAsync(file, exclusiveLock)).Status,
        ];
        Assert.All(changes, status => Assert.Equal(NfsStatus.RoFs, status));
        Assert.Equal(NlmStatus.ReadOnly, await nlm.LockAsync(file));
        Assert.Equal(1u, (await v3.AccessAsync(file, 0x1D)).Value);
        Assert.Empty(await v3.ReadFileAsync(file));
    }

    [Fact]
    public async Task A_client_of_a_read_only_export_cannot_deny_writers()
    {
        await FileAsync();
        await ExportAsync(Admin, OfA with { Path = "/", IsReadOnly = true });
        var file = await (await Connect4Async(OtherHost)).OpenAsync("file", new(Share.Read, Deny: Share.Write));
        var nlm = Own(await NlmTestClient.ConnectAsync(Server.Address, "host", OtherHost));
        var shared = await nlm.SendAsync(NlmProc.Share, "host", file.Handle, "owner", Share.Write, Share.Read, false);

        Assert.Equal(NlmStatus.Granted, shared);
        Assert.Equal(NfsStatus.Ok, (await (await ConnectAsync(2)).TryOpenAsync("file")).Status);
    }

    [Fact]
    public async Task The_narrowest_network_and_the_deepest_export_decide()
    {
        var everyone = IPNetwork.Parse("127.0.0.0/8");
        await ExportAsync(
            new("/teams", everyone) { IsReadOnly = true }, OfA with { Clients = everyone, IsReadOnly = true }, OfA);
        var ((a, teamsOfA), (b, teamsOfB)) = (await MountAsync(OtherHost, "/teams"), await MountAsync(TeamB, "/teams"));

        Assert.Equal(NfsStatus.RoFs, (await a.MkDirAsync(teamsOfA, "x")).Status);
        Assert.Equal(NfsStatus.Ok, (await a.MkDirAsync((await a.LookupAsync(teamsOfA, "a")).Value.Handle, "x")).Status);
        Assert.Equal(
            NfsStatus.RoFs, (await b.MkDirAsync((await b.LookupAsync(teamsOfB, "a")).Value.Handle, "y")).Status);
    }

    [Theory]
    [InlineData((int)Squash.Root, 0u, 0u, 90u, 91u)]
    [InlineData((int)Squash.Root, 7u, 0u, 7u, 91u)]
    [InlineData((int)Squash.Root, 7u, 8u, 7u, 8u)]
    [InlineData((int)Squash.All, 7u, 8u, 90u, 91u)]
    public async Task Squashed_callers_act_as_the_anonymous_user(int squash, uint uid, uint gid, uint asUid, uint asGid)
    {
        var rootsOnly = new Volumes.Files.AttributeUpdate { Mode = (UnixFileMode)0b111_111_000 };
        await V3.MkDirAsync((await V3.MountAsync("/teams/a")).Value, "private", rootsOnly);
        await V3.MkDirAsync((await V3.MountAsync("/teams/a/private")).Value, "below");
        await V3.CreateAsync((await V3.MountAsync("/teams/a")).Value, "secret", rootsOnly);
        await ExportAsync(OfA with { Squash = (Squash)squash, AnonymousUid = 90, AnonymousGid = 91 });
        var (client, top) = await MountAsync(OtherHost, "/teams/a");
        var user = client.As(uid, gid, 0);

        var made = (await user.CreateAsync(top, "file")).Value;

        Assert.Equal((asUid, asGid), (made.Attributes!.Uid, made.Attributes.Gid));
        Assert.Equal(NfsStatus.Perm, (await user.SetAttrAsync(made.Handle, new() { Uid = 0 })).Status);
        Assert.Equal(
            NfsStatus.Access, (await user.ReadDirAsync((await user.LookupAsync(top, "private")).Value.Handle)).Status);
        Assert.Equal(NfsStatus.Access, (await user.MountAsync("/teams/a/private/below")).Status);

        // These two call as root.
        var nlm = Own(await NlmTestClient.ConnectAsync(Server.Address, "host", OtherHost));
        var v4 = await Connect4Async(OtherHost);
        Assert.Equal(NlmStatus.Failed, await nlm.LockAsync((await user.LookupAsync(top, "secret")).Value.Handle));
        Assert.Equal(NfsStatus.Access, (await v4.OnAsync(top, Ops.Lookup("private"), Ops.Lookup("below"))).Status);
    }

    [Fact]
    public async Task A_rule_can_require_a_privileged_port_or_tls_of_every_call()
    {
        var ((v3, top), v4) = (await MountAsync(OtherHost, "/teams/a"), await Connect4Async(OtherHost));
        var nlm = Own(await NlmTestClient.ConnectAsync(Server.Address, "host", OtherHost));
        var file = await v3.WriteFileAsync(top, "file", Noise(9));
        await v3.MkDirAsync(top, "below");
        foreach (var rule in new[] { OfA with { NeedsPrivilegedPort = true }, OfA with { NeedsTls = true } })
        {
            await ExportAsync(rule);

            Assert.Equal(NfsStatus.Access, (await v3.GetAttrAsync(top)).Status);
            Assert.Equal(NlmStatus.Failed, await nlm.LockAsync(file));
            Assert.Equal(NfsStatus.Access, (await v3.MountAsync("/teams/a/below")).Status);
            Assert.Equal(
                NfsStatus.Access, (await v4.SendAsync(Ops.PutRootFh, Ops.Lookup("teams"), Ops.Lookup("a"))).Status);
            Assert.Equal(rule.NeedsTls ? NfsStatus.Ok : NfsStatus.Access, (await v3.MountAsync("/teams/a")).Status);
        }
    }

    [Fact]
    public async Task Locks_that_needed_a_privileged_port_cannot_be_given_up_from_another()
    {
        Rig.RequireRoot();
        var (v3, top) = await MountAsync(OtherHost, "/teams/a");
        var file = await v3.WriteFileAsync(top, "file", Noise(9));
        await ExportAsync(OfA with { NeedsPrivilegedPort = true });
        var user = Own(await NlmTestClient.ConnectAsync(Server.Address, "host", OtherHost));
        var kernel = Own(await NlmTestClient.ConnectPrivilegedAsync(Server.Address, "host", OtherHost));
        Assert.Equal(NlmStatus.Granted, await kernel.LockAsync(file));

        await user.UnlockAsync(file);
        await user.CallAsync(NlmTestClient.Nlm, NlmProc.FreeAll, "host", 5);
        await user.CallAsync(NlmTestClient.Nsm, NsmProc.Notify, "host", 5);
        await (user with { Incarnation = 5 }).LockAsync(new([1, 2]));
        Assert.Equal(1, Server.Status().Locks);

        await kernel.UnlockAsync(file);
        Assert.Equal(0, Server.Status().Locks);
    }

    [Fact]
    public async Task A_client_that_is_shut_out_loses_its_access_and_its_locks_but_a_bad_change_takes_nothing_away()
    {
        var (client, top) = await MountAsync(OtherHost, "/teams/a");
        var file = await client.WriteFileAsync(top, "file", Noise(9));
        await Own(await NlmTestClient.ConnectAsync(Server.Address, "host", OtherHost)).LockAsync(file);

        await Assert.ThrowsAsync<IOException>(() => ExportAsync(OfB with { Path = "/teams/a/file" }));
        Assert.Equal((NfsStatus.Ok, 1), ((await client.GetAttrAsync(file)).Status, Server.Status().Locks));

        await ExportAsync(OfB);
        Assert.Equal((NfsStatus.Access, 0), ((await client.GetAttrAsync(file)).Status, Server.Status().Locks));
    }

    private static async Task<List<string>> ExportsSeenAsync(Nfs3Client client) =>
        (await client.CallAsync(Nfs3Client.Mount, MountProc.Export))
            .ReadList(r => $"{r.ReadString()} {string.Join(',', r.ReadList(group => group.ReadString()))}");

    private Task ExportAsync(params ExportRule[] rules) => Server.ExportAsync(rules, Cancellation);

    private async Task<(Nfs3Client Client, Handle Top)> MountAsync(IPAddress from, string path)
    {
        var client = await ConnectV3Async(from);
        return (client, (await client.MountAsync(path)).Value);
    }

    private async Task<Nfs4TestClient> Connect4Async(IPAddress from) =>
        Own(await Nfs4TestClient.ConnectAsync(Server.Address, 2, $"{from}", from: from));
}
