using System.Net;
using System.Net.Sockets;
using NfsObjectGateway.Nfs.Nlm;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.Nlm;

public sealed class NlmTests : ServerTests
{
    private readonly IPEndPoint portmapper = new(IPAddress.Loopback, Rig.ClaimPort());
    private readonly HostServices services;

    public NlmTests()
    {
        services = Own(new HostServices());
        Options = Options with { ClientPortmapperPort = services.Port, Portmapper = portmapper };
    }

    [Fact]
    public async Task Locks_of_both_versions_exclude_each_other()
    {
        var (host, client, file) = (await HostAsync(), await ConnectAsync(2), await FileAsync());
        var opened = await client.OpenAsync("file");

        Assert.Equal(NlmStatus.Granted, await host.LockAsync(file, 10, 5));
        Assert.Equal((10UL, 5UL, 2u), await client.ConflictAsync(file, 0, Ops.ToEnd));
        Assert.Equal(NlmStatus.Denied, await (host with { Process = 2 }).TestAsync(file));
        await host.UnlockAsync(file);
        (await client.LockAsync(opened, 10, 5)).Succeeded();

        Assert.Equal(NlmStatus.Denied, await host.LockAsync(file, 14));
        Assert.Equal(NlmStatus.Granted, await host.LockAsync(file, 15));
        Assert.Equal(NlmStatus.TooBig, await host.LockAsync(file, ulong.MaxValue, 2));
        Assert.Equal(NlmStatus.StaleHandle, await host.LockAsync(new([1, 2])));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_blocked_request_is_granted_by_callback_and_stands_if_the_host_accepts(bool accepts)
    {
        var (holder, waiter, file) = (await HostAsync(), await HostAsync("waiter"), await FileAsync());
        await holder.LockAsync(file);
        Assert.Equal(NlmStatus.Blocked, await waiter.LockAsync(file, blocks: true));

        await holder.UnlockAsync(file);
        var (procedure, arguments) = await services.NextAsync();
        var cookie = arguments.ReadOpaque();
        Assert.Equal(NlmProc.GrantedMessage, procedure);
        Assert.Equal(WireValues.Encode(true, waiter.Describe(file)), arguments.Rest);
        await waiter.CallAsync(
            NlmTestClient.Nlm, NlmProc.GrantedResult, cookie, accepts ? NlmStatus.Granted : NlmStatus.Denied);

        Assert.Equal(accepts ? NlmStatus.Denied : NlmStatus.Granted, await holder.LockAsync(file));
    }

    [Fact]
    public async Task A_cancelled_request_is_never_granted()
    {
        var (holder, waiter, file) = (await HostAsync(), await HostAsync("waiter"), await FileAsync());
        await holder.LockAsync(file);
        await waiter.LockAsync(file, blocks: true);

        await waiter.CancelAsync(file);
        await holder.UnlockAsync(file);

        Assert.Equal(0, Server.Status().Locks);
    }

    [Fact]
    public async Task An_upgrade_whose_cancellation_crosses_its_grant_leaves_the_shared_lock()
    {
        var (other, waiter, file) = (await HostAsync(), await HostAsync("waiter"), await FileAsync());
        var reader = other with { IsExclusive = false };
        await reader.LockAsync(file);
        await (waiter with { IsExclusive = false }).LockAsync(file);
        Assert.Equal(NlmStatus.Blocked, await waiter.LockAsync(file, blocks: true));

        await reader.UnlockAsync(file);
        await waiter.CancelAsync(file);

        Assert.Equal(NlmStatus.Denied, await other.LockAsync(file));
        Assert.Equal(NlmStatus.Granted, await reader.LockAsync(file));
    }

    [Fact]
    public async Task Each_waiter_is_granted_once_when_a_silent_holder_is_evicted()
    {
        var (host, client, file) = (await HostAsync(), await ConnectAsync(1), await FileAsync());
        (await client.LockAsync(await client.OpenAsync("file"), 0, 2)).Succeeded();
        await host.LockAsync(file, 0, 1, blocks: true);
        await (host with { Process = 2 }).LockAsync(file, 1, 1, blocks: true);

        await PassUntilAsync(() => Server.Status().Opens == 0);
        await services.NextAsync();
        await services.NextAsync();

        // The answer to a message comes the same way, so a third grant would have come before it.
        await host.CallAsync(NlmTestClient.Nlm, NlmProc.TestMessage, "c", true, host.Describe(file));
        Assert.Equal((NlmProc.TestResult, 2), ((await services.NextAsync()).Procedure, Server.Status().Locks));
    }

    [Fact]
    public async Task One_address_has_only_so_many_requests_waiting_on_a_file()
    {
        await ReconfigureAsync(o => o with { StateLimits = new() { WaitersPerFile = 1 } });
        var (holder, waiter, file) = (await HostAsync(), await HostAsync("waiter"), await FileAsync());
        var elsewhere = Own(await NlmTestClient.ConnectAsync(Server.Address, "elsewhere", OtherHost));
        await holder.LockAsync(file);

        Assert.Equal(NlmStatus.Blocked, await waiter.LockAsync(file, blocks: true));
        Assert.Equal(NlmStatus.NoLocks, await (waiter with { Process = 2 }).LockAsync(file, blocks: true));
        Assert.Equal(NlmStatus.Blocked, await elsewhere.LockAsync(file, blocks: true));
    }

    [Fact]
    public async Task A_request_sent_as_a_message_is_answered_by_one()
    {
        var (host, file) = (await HostAsync(), await FileAsync());

        await host.CallAsync(NlmTestClient.Nlm, NlmProc.LockMessage, "c", false, true, host.Describe(file), false, 3);

        var (procedure, arguments) = await services.NextAsync();
        Assert.Equal(
            (NlmProc.LockResult, "c", 0u, 1),
            (procedure, arguments.ReadString(), arguments.ReadUInt32(), Server.Status().Locks));
    }

    [Fact]
    public async Task A_lock_recalls_a_delegation_and_prevents_new_ones()
    {
        var (host, file) = (await HostAsync(), await FileAsync());
        var (holder, opened) = await DelegateAsync(1, writes: false);

        Assert.Equal(NlmStatus.Blocked, await host.LockAsync(file, blocks: true));
        Assert.Equal(CallbackKind.Recall, await holder.Callbacks.NextAsync());
        await holder.OnAsync(file, Ops.DelegReturn(opened.Delegation!.Id));
        await PassAsync(Lease / 10);
        var (procedure, arguments) = await services.NextAsync();
        await host.CallAsync(NlmTestClient.Nlm, NlmProc.GrantedResult, arguments.ReadOpaque(), NlmStatus.Granted);
        await PassAsync(Lease * 6, holder);

        var wanting = new OpenHow(Share.Read) { WantsDelegation = true };
        Assert.Equal((NlmProc.GrantedMessage, null), (procedure, (await holder.OpenAsync("file", wanting)).Delegation));
        await host.UnlockAsync(file);
        Assert.NotNull((await holder.OpenAsync("file", wanting)).Delegation);
    }

    [Fact]
    public async Task After_a_restart_a_host_is_told_and_reclaims_while_others_wait()
    {
        var (host, file) = (await HostAsync(), await FileAsync());
        var first = await StallAsync(() => host.LockAsync(file));
        Store.Resume();
        await first;
        var before = await host.CallAsync(NlmTestClient.Nsm, NsmProc.Stat, "server");

        await RestartAsync(loseDisk: true);
        var (procedure, notice) = await services.NextAsync();
        var other = await HostAsync("other");

        Assert.Equal((NsmProc.Notify, "127.0.0.1", 0u), (procedure, notice.ReadString(), before.ReadUInt32()));
        Assert.True(notice.ReadUInt32() is var state && state % 2 == 1 && state > before.ReadUInt32());
        Assert.Equal(NlmStatus.GracePeriod, await other.LockAsync(file));
        Assert.Equal(NlmStatus.Failed, await other.LockAsync(file, reclaims: true));
        Assert.Equal(NlmStatus.Granted, await (await HostAsync()).LockAsync(file, reclaims: true));
        await PassAsync(Lease);
        Assert.True(Server.Status().InGrace);
        await EndGraceAsync();
        Assert.Equal(NlmStatus.Denied, await other.LockAsync(file));
    }

    [Fact]
    public async Task A_host_loses_its_locks_when_it_and_nobody_else_says_that_it_has_restarted()
    {
        var (host, file) = (await HostAsync(), await FileAsync());
        await host.LockAsync(file);
        await PassAsync(Lease * 20);

        await NotifyAsync(OtherHost, "host", 5);
        await NotifyAsync(IPAddress.Loopback, "hostile", 5);
        await NotifyAsync(IPAddress.Loopback, "host", host.Incarnation);
        Assert.Equal(1, Server.Status().Locks);

        await NotifyAsync(IPAddress.Loopback, "HOST.example", 5);
        Assert.Equal(0, Server.Status().Locks);
    }

    [Fact]
    public async Task A_host_that_holds_nothing_causes_no_grace_period()
    {
        var (host, file) = (await HostAsync(), await FileAsync());
        await host.LockAsync(file);
        await host.UnlockAsync(file);
        await PassAsync(Lease * 4);
        await Volume.Volume.DrainAsync(Cancellation);

        await RestartAsync();

        Assert.False(Server.Status().InGrace);
    }

    [Fact]
    public async Task A_share_keeps_version_4_opens_out_until_the_host_frees_all()
    {
        var (host, client, file) = (await HostAsync(), await ConnectAsync(1), await FileAsync());

        Assert.Equal(
            NlmStatus.Granted,
            await host.SendAsync(NlmProc.Share, "host", file, "owner", Share.Write, Share.Read, false));
        Assert.Equal(NfsStatus.ShareDenied, (await client.TryOpenAsync("file")).Status);
        await host.CallAsync(NlmTestClient.Nlm, NlmProc.FreeAll, "host", 5);

        Assert.Equal(NfsStatus.Ok, (await client.TryOpenAsync("file")).Status);
    }

    [Fact]
    public async Task The_portmapper_answers_queries_on_tcp_and_udp_and_takes_no_registration()
    {
        var socket = Own(new RawSocket(portmapper));
        var port = Server.Address.Port;
        static byte[] Query(uint version, uint procedure, params object[] arguments) =>
            RawSocket.Call(new(RpcProgram.Portmap, version), procedure, arguments);
        static byte[] GetPort(int program, int version, ProtocolType protocol) =>
            Query(2, PortmapProc.GetPort, program, version, protocol, 0);
        static byte[] Answer(object results) => WireValues.Encode(1, 1, 0, 0, 0, 0, results);

        const int Unknown = 4711;
        Assert.Equal(
            Answer(false), await socket.ExchangeAsync(Query(2, PortmapProc.Set, Unknown, 1, ProtocolType.Tcp, 99)));
        Assert.Equal(Answer(0), await socket.ExchangeAsync(GetPort(Unknown, 1, ProtocolType.Tcp)));
        Assert.Equal(Answer(0), await socket.ExchangeAsync(GetPort(RpcProgram.Nfs, 3, ProtocolType.Udp)));
        Assert.Equal(Answer(port), await socket.ExchangeAsync(GetPort(RpcProgram.Nlm, 4, ProtocolType.Tcp)));
        Assert.Equal(
            Answer(port), await DatagramAsync(IPAddress.Loopback, GetPort(RpcProgram.Mount, 3, ProtocolType.Tcp)));
        Assert.Equal(
            Answer($"127.0.0.1.{port >> 8}.{port & 255}"),
            await DatagramAsync(IPAddress.Loopback, Query(4, PortmapProc.GetPort, RpcProgram.Nfs, 3, "tcp", "", "")));
    }

    private async Task<NlmTestClient> HostAsync(string name = "host") =>
        Own(await NlmTestClient.ConnectAsync(Server.Address, name));

    private Task<byte[]> NotifyAsync(IPAddress from, string name, uint state) =>
        DatagramAsync(from, RawSocket.Call(NlmTestClient.Nsm, NsmProc.Notify, name, state));

    private async Task<byte[]> DatagramAsync(IPAddress from, byte[] call)
    {
        using var socket = new UdpClient(new IPEndPoint(from, 0));
        await socket.SendAsync(call, portmapper, Cancellation);
        var reply = await socket.ReceiveAsync(Cancellation).AsTask().WaitAsync(TimeSpan.FromSeconds(90), Cancellation);
        return reply.Buffer;
    }
}
