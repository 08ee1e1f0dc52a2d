using System.Net;
using System.Net.Sockets;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>A connection on which a test writes records, or pieces of them, by hand.</summary>
internal sealed class RawSocket : IDisposable
{
    private readonly Socket socket = new(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);

    public RawSocket(IPEndPoint server, IPAddress? from = null)
    {
        socket.NoDelay = true;
        socket.Bind(new IPEndPoint(from ?? IPAddress.Loopback, 0));
        socket.Connect(server);
        Stream = new NetworkStream(socket);
    }

    public Stream Stream { get; set; }

    /// <summary>The call that asks a server to start TLS (RFC 9289).</summary>
    public static byte[] TlsProbe => Encode(Nfs3Client.Nfs, Proc3.Null, Flavor.Tls, []);

    /// <summary>A call of NFSv3 with xid 1 and no credential.</summary>
    public static byte[] Call(uint procedure, params object[] arguments) => Call(Nfs3Client.Nfs, procedure, arguments);

    /// <summary>A call with xid 1 and no credential.</summary>
    public static byte[] Call(ProgramId program, uint procedure, params object[] arguments) =>
        Encode(program, procedure, Flavor.None, arguments);

    /// <summary>A call with xid 1 and root's AUTH_SYS credential.</summary>
    public static byte[] CallAsRoot(ProgramId program, uint procedure, params object[] arguments) =>
        Encode(program, procedure, Flavor.Sys, arguments);

    public static byte[] Fragment(byte[] bytes, bool isLast = true) =>
        [.. WireValues.Encode((uint)bytes.Length | (isLast ? 1u << 31 : 0)), .. bytes];

    public async Task SendAsync(byte[] bytes) => await Stream.WriteAsync(bytes);

    /// <returns>The next record, or null if the server has closed the connection.</returns>
    public async Task<byte[]?> ReceiveAsync()
    {
        using var limit = new CancellationTokenSource(TimeSpan.FromSeconds(90));
        try
        {
            var mark = new byte[4];
            await Stream.ReadExactlyAsync(mark, limit.Token);
            var record = new byte[new XdrReader(mark).ReadUInt32() & int.MaxValue];
            await Stream.ReadExactlyAsync(record, limit.Token);
            return record;
        }
        catch (IOException)
        {
            return null;
        }
    }

    public async Task<byte[]?> ExchangeAsync(byte[] call)
    {
        await SendAsync(Fragment(call)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return await ReceiveAsync();
    }

    public void EndSending()
    {
        try
        {
            socket.Shutdown(SocketShutdown.Send);
        }
        catch (SocketException)
        {
            // The server has closed the connection already.
        }
    }

    public void Dispose() => socket.Dispose();

    private static byte[] Encode(ProgramId program, uint procedure, int flavor, object[] arguments)
    {
        const int Xid = 1;
        const int IsCall = 0;
        const int RpcVersion = 2;

        // A stamp, an empty machine name, user 0, group 0 and no further groups.
        object[] credential = [flavor, flavor == Flavor.Sys ? new byte[20] : []];
        object[] verifier = [Flavor.None, ""];
        return WireValues.Encode(
            Xid, IsCall, RpcVersion, program.Number, program.Version, procedure, credential, verifier, arguments);
    }
}
