using System.Net;
using System.Net.Sockets;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>A relay on loopback that takes a server's input slowly, which leaves it in the sender's kernel.</summary>
internal sealed class SlowLink : IDisposable
{
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(10);

    private readonly TcpListener listener = new(IPAddress.Loopback, 0);
    private readonly CancellationTokenSource closed = new();
    private readonly int serverPort;
    private readonly int bytesInStep;

    /// <param name="bytesPerSecond">The most for each connection.</param>
    public SlowLink(Uri server, int bytesPerSecond)
    {
        serverPort = server.Port;
        bytesInStep = (int)(bytesPerSecond * Pause.TotalSeconds);
        listener.Server.ReceiveBufferSize = bytesInStep;
        listener.Start();
        Endpoint = new UriBuilder(server) { Port = ((IPEndPoint)listener.LocalEndpoint).Port }.Uri;
        _ = AcceptAsync(closed.Token);
    }

    public Uri Endpoint { get; }

    public void Dispose()
    {
        closed.Cancel();
        closed.Dispose();
        listener.Dispose();
    }

    private async Task AcceptAsync(CancellationToken cancellation)
    {
        while (true)
        {
            _ = RelayAsync(await listener.AcceptTcpClientAsync(cancellation), cancellation);
        }
    }

    private async Task RelayAsync(TcpClient accepted, CancellationToken cancellation)
    {
        using var client = accepted;
        using var server = new TcpClient { NoDelay = true };
        client.NoDelay = true;
        await server.ConnectAsync(IPAddress.Loopback, serverPort, cancellation);
        await Task.WhenAny(
            TrickleAsync(client.GetStream(), server.GetStream(), cancellation),
            server.GetStream().CopyToAsync(client.GetStream(), cancellation));
    }

    private async Task TrickleAsync(Stream from, Stream to, CancellationToken cancellation)
    {
        var buffer = new byte[bytesInStep];
        var sincePause = 0;
        while (await from.ReadAsync(buffer, cancellation) is > 0 and var count)
        {
            await to.WriteAsync(buffer.AsMemory(0, count), cancellation);
            sincePause += count;
            if (sincePause >= bytesInStep)
            {
                sincePause -= bytesInStep;
                await Task.Delay(Pause, cancellation);
            }
        }
    }
}
