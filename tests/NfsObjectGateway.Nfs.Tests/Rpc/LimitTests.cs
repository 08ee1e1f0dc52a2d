using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Buffers;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Testing.Wire.RawSocket;

namespace NfsObjectGateway.Nfs.Tests.Rpc;

public sealed class LimitTests : ServerTests
{
    private const long Budget = 8 << 20;

    [Fact]
    public async Task Connections_past_a_limit_are_closed_and_there_is_room_again_when_one_ends()
    {
        await ReconfigureAsync(o => o with { Limits = new() { Connections = 4, ConnectionsPerClient = 2 } });
        var first = Own(new RawSocket(Server.Address, OtherHost));

        Assert.True(await IsServedAsync(OtherHost));
        Assert.False(await IsServedAsync(OtherHost));
        Assert.True(await IsServedAsync(IPAddress.Parse("127.0.0.3")));
        Assert.False(await IsServedAsync(IPAddress.Parse("127.0.0.4")));

        first.Dispose();
        await Rig.UntilAsync("there was room", () => IsServedAsync(OtherHost));
    }

    [Fact]
    public async Task A_thousand_connections_are_served_at_once()
    {
        var sockets = Enumerable.Range(0, 1000).Select(_ => Own(new RawSocket(Server.Address))).ToList();

        Assert.All(
            await Task.WhenAll(sockets.Select(socket => socket.ExchangeAsync(Call(Proc3.GetAttr, Root)))),
            Assert.NotNull);
        Assert.Equal(1001, Server.Status().Connections);
    }

    [Fact]
    public async Task A_record_that_stalls_earns_no_memory_and_ends_its_connection_while_an_idle_one_stays()
    {
        await ReconfigureAsync(options => options with { Limits = new() });
        var socket = Own(new RawSocket(Server.Address));
        await socket.SendAsync(Fragment(Noise(1 << 20))[..100]);

        var end = socket.ReceiveAsync();
        await PassAsync(Options.Limits.RecordTime / 2);
        Assert.Equal((false, 0), (end.IsCompleted, Server.Status().BytesInFlight));
        await PassAsync(Options.Limits.RecordTime / 2);
        await PassUntilAsync(() => end.IsCompleted);

        Assert.Null(await end);
        Assert.Equal(NfsStatus.Ok, (await V3.GetAttrAsync(Root)).Status);
    }

    [Fact]
    public async Task A_client_that_never_reads_takes_bounded_memory_starves_nobody_and_is_dropped()
    {
        await ReconfigureAsync(options => options with { Limits = new() { BytesInFlight = Budget } });
        var content = Noise(1 << 20);
        var file = await V3.WriteFileAsync(Root, "file", content);
        var read = Fragment(Call(Proc3.Read, file, 0UL, 1 << 20));
        byte[] flood = [.. Enumerable.Repeat(read, 200).SelectMany(call => call)];

        for (var i = 0; i < 50; i++)
        {
            await Own(new RawSocket(Server.Address, OtherHost)).SendAsync(flood);
        }

        await Rig.UntilAsync("the flood had its share", () => Server.Status().BytesInFlight >= Budget / 2);
        for (var i = 0; i < 20; i++)
        {
            Assert.Equal(content, await V3.ReadFileAsync(file));
            Assert.InRange(Server.Status().BytesInFlight, 0, 2 * Budget);
        }

        await Rig.UntilAsync("the flood was dropped", async () =>
        {
            await PassAsync(Options.Limits.RecordTime);
            return Server.Status() is { Connections: 1, BytesInFlight: 0 };
        });
    }

    [Fact]
    public async Task A_small_call_cannot_grow_a_large_reply_past_the_budget()
    {
        await ReconfigureAsync(options => options with { Limits = new() { BytesInFlight = 256 << 10 } });
        var (client, file) = (await ConnectAsync(2), await FileAsync());
        (await client.OnAsync(file, Ops.SetXattr("long", new('x', 60_000)))).Succeeded();

        var greedy = await client.OnAsync(file, [.. Enumerable.Repeat(Ops.GetXattr("long"), 12)]);

        Assert.Equal(NfsStatus.Delay, greedy.Status);
        Assert.Equal(60_000, (await client.OnAsync(file, Ops.GetXattr("long"))).Get<string>().Length);
    }

    [Fact]
    public void Messages_that_grow_at_the_same_moment_cannot_pass_the_budget_together()
    {
        var server = new ByteBudget(10 << 20);
        var clients = Enumerable.Range(0, 64).Select(_ => new ByteBudget(1 << 20, server)).ToList();
        var messages = clients.ConvertAll(client => new MessageBuffer(client));
        for (var round = 0; round < 50; round++)
        {
            Parallel.ForEach(messages, message => message.TryGrow(1 << 20, 0));

            Assert.Equal(20, messages.Count(message => message.Bytes.Length >= 1 << 20));
            Assert.Equal(server.Used, clients.Sum(client => client.Used));
            messages.ForEach(message => message.Shrink());
            Assert.Equal(0, server.Used);
        }
    }

    [Fact]
    public async Task Calls_that_wait_for_the_store_are_bounded_and_all_end_when_it_is_back()
    {
        await ReconfigureAsync(options => options with { Limits = new() { BytesInFlight = Budget } });
        var (file, data) = (await FileAsync(), Noise(100_000));
        var writer = await ConnectV3Async(OtherHost);
        Store.Silence();

        var writes = Task.WhenAll(Enumerable.Range(0, 200).Select(
            i => writer.WriteAsync(file, (ulong)(i * data.Length), data, Stability.FileSync)));
        await Rig.UntilAsync("the connection was full", () => Server.Status().BytesInFlight >= Budget / 4);

        Assert.Equal(NfsStatus.Ok, (await V3.GetAttrAsync(file)).Status);
        Assert.InRange(Server.Status().BytesInFlight, 0, Budget / 2);
        Store.Resume();
        Assert.All(await writes, reply => Assert.Equal(NfsStatus.Ok, reply.Status));
        await Rig.UntilAsync("all was given back", () => Server.Status().BytesInFlight == 0);
    }

    [Fact]
    public async Task Stopping_gives_a_waiting_call_no_reply_and_can_be_done_twice()
    {
        var file = await FileAsync();
        var write = await StallAsync(() => V3.WriteAsync(file, 0, Noise(9), Stability.FileSync));

        await Server.DisposeAsync();
        await Server.DisposeAsync();

        Assert.Null((await Assert.ThrowsAsync<RpcException>(() => write)).Status);
    }

    private async Task<bool> IsServedAsync(IPAddress from) =>
        await Own(new RawSocket(Server.Address, from)).ExchangeAsync(Call(Proc3.Null)) is not null;
}
