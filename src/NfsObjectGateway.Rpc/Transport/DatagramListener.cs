using System.Net;
using System.Net.Sockets;

namespace NfsObjectGateway.Rpc.Transport;

/// <summary>Serves small programs that never wait on a UDP port, one call at a time.</summary>
/// <param name="isClient">Others get no answer, so that a forged sender cannot aim replies at a stranger.</param>
internal sealed class DatagramListener(IPEndPoint address, Func<IPAddress, bool> isClient) : IAsyncDisposable
{
    private const int MostBytes = 8 << 10;

    private readonly Socket socket = RpcListener.Bind(address, SocketType.Dgram);
    private readonly CancellationTokenSource stopping = new();
    private Task serving = Task.CompletedTask;

    public void Start(RpcDispatcher dispatcher) => serving = ServeAsync(dispatcher);

    public async ValueTask DisposeAsync()
    {
        await stopping.CancelAsync();
        await serving.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        socket.Dispose();
    }

    private async Task ServeAsync(RpcDispatcher dispatcher)
    {
        var (buffer, local) = (new byte[MostBytes], (IPEndPoint)socket.LocalEndPoint!);
        while (!stopping.IsCancellationRequested)
        {
            try
            {
                var got = await socket.ReceiveMessageFromAsync(buffer, local, stopping.Token);
                var peer = new RpcPeer(got.RemoteEndPoint, new IPEndPoint(got.PacketInformation.Address, local.Port));
                var call = new RpcCall(peer, connection: null, budget: null, stopping.Token);
                call.Arguments.Reset(buffer, got.ReceivedBytes);
                if (isClient(peer.Address) && await dispatcher.DispatchAsync(call) == Dispatch.Reply)
                {
                    var reply = call.Reply.Written[RpcCall.MarkLength..].ToArray();
                    await socket.SendToAsync(reply, got.RemoteEndPoint, stopping.Token);
                }
            }
            catch (SocketException)
            {
                // One datagram is lost, and its sender will repeat it.
            }
        }
    }
}
