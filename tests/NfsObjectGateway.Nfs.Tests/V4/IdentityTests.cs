using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.V4;

/// <summary>Who can speak for a client, and who is another client although it has the same name.</summary>
public sealed class IdentityTests : ServerTests
{
    private const string Name = "Linux NFSv4.2 ubuntu";

    private static readonly ExportRule Everyone = new("/", IPNetwork.Parse("127.0.0.0/8"));

    [Theory]
    [InlineData(0u)]
    [InlineData(2u)]
    public async Task Machines_with_the_same_name_are_separate_clients_before_and_after_a_restart(uint minor)
    {
        var file = await FileAsync();
        var first = await JoinAsync(minor, IPAddress.Loopback, boot: 1);
        var second = await JoinAsync(minor, OtherHost, boot: 2);
        (await first.LockAsync(await first.OpenAsync("file"), 0, 1)).Succeeded();
        var ofSecond = await second.OpenAsync("file");
        Assert.Equal(NfsStatus.Denied, (await second.LockAsync(ofSecond, 0, 1, owner: "other")).Status);
        (await second.LockAsync(ofSecond, 1, 1)).Succeeded();

        await RestartAsync(loseDisk: true);
        second = await JoinAsync(minor, OtherHost, boot: 2, reclaims: true);
        (await second.LockAsync((await second.ReclaimAsync(file)).Get<Opened>(), 1, 1, reclaims: true)).Succeeded();
        await second.FinishReclaimAsync();
        await PassAsync(Lease / 10);
        Assert.True(Server.Status().InGrace);
        first = await JoinAsync(minor, IPAddress.Loopback, boot: 1, reclaims: true);
        (await first.LockAsync((await first.ReclaimAsync(file)).Get<Opened>(), 0, 1, reclaims: true)).Succeeded();

        Assert.Equal(2, Server.Status().Locks);
    }

    [Theory]
    [InlineData(0u)]
    [InlineData(2u)]
    public async Task One_of_two_namesakes_that_restarts_loses_only_its_own_locks(uint minor)
    {
        await FileAsync();
        var (first, second) = (await JoinAsync(minor, IPAddress.Loopback, 1), await JoinAsync(minor, OtherHost, 2));
        var file = await first.OpenAsync("file");
        (await first.LockAsync(file, 0, 1)).Succeeded();
        (await second.LockAsync(await second.OpenAsync("file"), 1, 1)).Succeeded();

        var restarted = await JoinAsync(minor, OtherHost, boot: 3);

        Assert.NotNull(await restarted.ConflictAsync(file.Handle, 0, 1));
        Assert.Null(await restarted.ConflictAsync(file.Handle, 1, 1));
    }

    [Theory]
    [InlineData(0u, 1UL)]
    [InlineData(0u, 2UL)]
    [InlineData(2u, 1UL)]
    [InlineData(2u, 2UL)]
    public async Task Only_a_privileged_port_can_replace_a_client_that_needed_one(uint minor, ulong boot)
    {
        var (kernel, _) = await LockFromPrivilegedPortAsync(minor);

        var user = await JoinAsync(minor, OtherHost, boot);

        Assert.NotEqual(kernel.Id, user.Id);
        Assert.Equal((NfsStatus.Ok, 1), ((await kernel.RenewAsync()).Status, Server.Status().Locks));
        await JoinAsync(minor, OtherHost, boot: 3, isPrivileged: true);
        Assert.Equal(0, Server.Status().Locks);
    }

    [Fact]
    public async Task The_ids_of_a_client_that_needed_a_privileged_port_are_unknown_on_another()
    {
        var (kernel, _) = await LockFromPrivilegedPortAsync(2);
        var user = Own(await Nfs4Connection.ConnectAsync(Server.Address, 2, OtherHost));

        Op[] onSession =
        [
            Ops.Sequence(kernel.Session, 1, Nfs4TestClient.Slots - 1), new(Code.DestroySession, kernel.Session),
            new(Code.BindConnToSession, kernel.Session, 2, false),
        ];
        await Assert.AllAsync(
            onSession, async op => Assert.Equal(NfsStatus.BadSession, (await user.SendAsync(op)).Status));
        Assert.Equal(NfsStatus.StaleClientId, (await user.SendAsync(kernel.CreateSession(2))).Status);
        Assert.Equal(NfsStatus.StaleClientId, (await user.SendAsync(new Op(Code.DestroyClientId, kernel.Id))).Status);
        Assert.Equal(NfsStatus.Ok, (await kernel.RenewAsync()).Status);
    }

    [Fact]
    public async Task A_second_mount_that_needs_a_privileged_port_does_not_shut_out_the_machines_first()
    {
        Rig.RequireRoot();
        await V3.MkDirAsync(Root, "secure");
        await ReconfigureAsync(options => options with
        {
            Exports = [Everyone, Everyone with { Path = "/secure", NeedsPrivilegedPort = true }],
        });
        var first = await JoinAsync(2, OtherHost, boot: 1);
        var file = await first.OpenAsync("file", OpenHow.Unchecked);
        var second = Own(await Nfs4Connection.ConnectPrivilegedAsync(Server.Address, 2, OtherHost));
        var session = (await second.SendAsync(first.CreateSession(2))).Get<Fixed>();

        (await second.SendAsync(Ops.Sequence(session, 1, 0), Ops.PutRootFh, Ops.Lookup("secure"))).Succeeded();

        Assert.Equal(NfsStatus.Ok, (await first.OnAsync(file.Handle, Ops.Write(file.Id, 0, [1]))).Status);
        Assert.Equal(NfsStatus.BadSession, (await first.Raw.SendAsync(Ops.Sequence(session, 2, 0))).Status);
    }

    [Fact]
    public async Task After_a_restart_a_high_port_cannot_end_the_grace_of_a_client_that_needed_a_privileged_one()
    {
        var (_, file) = await LockFromPrivilegedPortAsync(2);
        await RestartAsync();

        await JoinAsync(2, OtherHost, boot: 1);
        await PassAsync(Lease / 2);

        var kernel = await JoinAsync(2, OtherHost, boot: 1, reclaims: true, isPrivileged: true);
        Assert.Equal(NfsStatus.Ok, (await kernel.ReclaimAsync(file.Handle)).Status);
    }

    [Fact]
    public async Task A_plain_connection_cannot_replace_a_client_that_needed_tls()
    {
        // The handshake is not what is tested, so it leaves the stream as it is.
        await ReconfigureAsync(options => options with { StartTls = stream => stream });
        await Server.ExportAsync([Everyone with { NeedsTls = true }], Cancellation);
        var secure = await JoinAsync(2, OtherHost, boot: 1);
        await (secure.Raw with { Credential = new(AuthFlavor.Tls, 0, 0) }).CallAsync(Nfs4Connection.Nfs, Proc3.Null);
        (await secure.LockAsync(await secure.OpenAsync("file", OpenHow.Unchecked), 0, 1)).Succeeded();

        await JoinAsync(2, OtherHost, boot: 2);

        Assert.Equal((NfsStatus.Ok, 1), ((await secure.RenewAsync()).Status, Server.Status().Locks));
    }

    private async Task<(Nfs4TestClient Client, Opened File)> LockFromPrivilegedPortAsync(uint minor)
    {
        Rig.RequireRoot();
        await ReconfigureAsync(options => options with
        {
            Exports = [Everyone, new("/", new(OtherHost, 32)) { NeedsPrivilegedPort = true }],
        });
        var client = await JoinAsync(minor, OtherHost, boot: 1, isPrivileged: true);
        var file = await client.OpenAsync("file", OpenHow.Unchecked);
        (await client.LockAsync(file, 0, 1)).Succeeded();
        return (client, file);
    }

    private async Task<Nfs4TestClient> JoinAsync(
        uint minor, IPAddress from, ulong boot, bool reclaims = false, bool isPrivileged = false) =>
        Own(await Nfs4TestClient.ConnectAsync(
            Server.Address, minor, Name, reclaims, incarnation: boot, from: from, isPrivileged: isPrivileged));
}
