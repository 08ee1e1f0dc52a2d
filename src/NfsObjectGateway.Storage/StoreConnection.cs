using System.Net;
using System.Net.Sockets;

namespace NfsObjectGateway.Storage;

/// <summary>A TCP connection to the store, under TLS and HTTP.</summary>
/// <remarks>
/// A write returns as soon as the kernel has the bytes, and the kernel holds megabytes. On a slow link an upload
/// therefore looks stalled for minutes while the link is full of it. So the deadline of the call that is using the
/// connection is told of the bytes that the store has acknowledged.
///
/// A store may refuse a request from its headers alone, and close. Sending the body then fails, and the HTTP client
/// would report that without reading the refusal. So the rest of the body is dropped here. The read that follows gives
/// the store's answer, or fails if there was none.
/// </remarks>
internal sealed class StoreConnection(Socket socket) : NetworkStream(socket, ownsSocket: true)
{
    // IPPROTO_TCP, TCP_INFO, and the place of tcpi_bytes_acked in Linux's struct tcp_info.
    private const int TcpLevel = 6;
    private const int TcpInfo = 11;
    private const int BytesAckedOffset = 120;

    private volatile Deadline? user;
    private long acknowledged;
    private bool isClosedByStore;

    public static async ValueTask<Stream> OpenAsync(EndPoint server, CancellationToken cancellation)
    {
        var socket = new Socket(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        try
        {
            await socket.ConnectAsync(server, cancellation);
            return new StoreConnection(socket);
        }
        catch
        {
            socket.Dispose();
            throw;
        }
    }

    public override async ValueTask WriteAsync(
        ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default)
    {
        if (isClosedByStore)
        {
            return;
        }

        if (Deadline.Current is { } call && call != user)
        {
            user = call;
            call.Watch(() => user == call && HasMoved());
        }

        try
        {
            await base.WriteAsync(buffer, cancellationToken);
        }
        catch (IOException e) when (IsClosedByPeer(e))
        {
            isClosedByStore = true;
        }
    }

    private static bool IsClosedByPeer(IOException failure) => failure.InnerException
        is SocketException { SocketErrorCode: SocketError.ConnectionReset or SocketError.Shutdown };

    private bool HasMoved()
    {
        Span<byte> info = stackalloc byte[BytesAckedOffset + sizeof(long)];
        try
        {
            Socket.GetRawSocketOption(TcpLevel, TcpInfo, info);
        }
        catch (Exception e) when (e is SocketException or ObjectDisposedException)
        {
            return false;
        }

        var now = BitConverter.ToInt64(info[BytesAckedOffset..]);
        return Interlocked.Exchange(ref acknowledged, now) != now;
    }
}
