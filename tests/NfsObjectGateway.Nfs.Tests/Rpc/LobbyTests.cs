using System.Net;
using System.Net.Sockets;
using Microsoft.Extensions.Logging.Abstractions;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Testing.Wire.RawSocket;

namespace NfsObjectGateway.Nfs.Tests.Rpc;

/// <summary>What is answered on a connection that has no thread yet.</summary>
public sealed class LobbyTests : IDisposable
{
    private readonly Socket listener = RpcListener.Bind(new(IPAddress.Loopback, 0), SocketType.Stream);
    private readonly RawSocket client;
    private readonly RpcConnection connection;

    public LobbyTests()
    {
        listener.Listen();
        client = new RawSocket((IPEndPoint)listener.LocalEndPoint!);
        connection = new(listener.Accept(), new([], NullLogger.Instance), new RpcSettings(), null, default);
    }

    [Fact]
    public async Task Short_calls_are_answered_one_after_another()
    {
        for (var call = 0; call < 3; call++)
        {
            await ArriveAsync(Fragment(Call(Proc3.Null)));

            Assert.True(connection.TryAnswerWithoutThread());
            Assert.NotNull(await client.ReceiveAsync());
        }
    }

    [Theory]
    [InlineData("cut short")]
    [InlineData("in fragments")]
    [InlineData("long")]
    [InlineData("asks for TLS")]
    public async Task What_could_block_is_left_whole_for_the_thread(string kind)
    {
        var record = kind switch
        {
            "in fragments" => [.. Fragment(Call(Proc3.Null), isLast: false), .. Fragment([])],
            "long" => Fragment(Call(Proc3.Null, new byte[8 << 10])),
            "asks for TLS" => Fragment(TlsProbe),
            _ => Fragment(Call(Proc3.Null)),
        };
        var first = kind == "cut short" ? record.Length - 4 : record.Length;
        await ArriveAsync(record[..first]);

        Assert.False(connection.TryAnswerWithoutThread());

        connection.Start();
        await client.SendAsync(record[first..]);
        Assert.NotNull(await client.ReceiveAsync());
    }

    public void Dispose()
    {
        connection.Dispose();
        client.Dispose();
        listener.Dispose();
    }

    private async Task ArriveAsync(byte[] bytes)
    {
        await client.SendAsync(bytes);
        await Testing.Rigs.Rig.UntilAsync("the bytes had come", () => connection.Socket.Available == bytes.Length);
    }
}
