using System.Net;
using System.Net.Sockets;
using Microsoft.Extensions.Logging.Abstractions;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>Makes calls on one connection, any number at a time. A copy made with <c>with</c> shares it.</summary>
internal abstract record RpcTestClient(RpcConnection Connection) : IDisposable
{
    public Credential Credential { get; init; } = Credential.Root;

    /// <summary>Takes the place of the credential and of the connection.</summary>
    public GssSession? Kerberos { get; init; }

    /// <summary>Sends every call with this xid, to play a retransmission. Otherwise xids start at random.</summary>
    public uint? Xid { get; init; }

    /// <summary>A call that takes longer throws, so that a test cannot hang.</summary>
    public TimeSpan Timeout { get; init; } = TimeSpan.FromSeconds(90);

    public static Credential User(uint uid, uint gid, params uint[] groups) => new(AuthFlavor.Sys, uid, gid, groups);

    /// <exception cref="RpcException">The connection closed, or the RPC layer refused the call.</exception>
    public async Task<XdrReader> CallAsync(ProgramId program, uint procedure, params object?[] arguments)
    {
        if (Kerberos is not null)
        {
            return await Kerberos.CallAsync(program, procedure, arguments);
        }

        using var limit = new CancellationTokenSource(Timeout);
        var header = new CallHeader(program, procedure, Credential, Xid);
        return await Connection.CallAsync(header, writer => writer.WriteAll(arguments), limit.Token);
    }

    public void Dispose() => Connection.Dispose();

    protected static Task<RpcConnection> OpenAsync(IPEndPoint server, IPAddress? from, params IRpcProgram[] programs) =>
        RpcConnection.ConnectAsync(server, from, programs, new(), CancellationToken.None);

    /// <summary>Connects from a port that only root can use, as a kernel does.</summary>
    protected static async Task<RpcConnection> OpenPrivilegedAsync(IPEndPoint server, IPAddress from)
    {
        for (var port = 700; ; port++)
        {
            var socket = new Socket(server.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
            try
            {
                socket.Bind(new IPEndPoint(from, port));
                await Task.Run(() => socket.Connect(server));
                var connection = new RpcConnection(socket, new([], NullLogger.Instance), new(), null, default);
                connection.Start();
                return connection;
            }
            catch (SocketException e) when (port < 1023
                && e.SocketErrorCode is SocketError.AddressAlreadyInUse or SocketError.AddressNotAvailable)
            {
                socket.Dispose();
            }
        }
    }
}
