using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>Sends COMPOUNDs exactly as they are given.</summary>
internal sealed record Nfs4Connection(RpcConnection Connection, uint MinorVersion) : RpcTestClient(Connection)
{
    public static readonly ProgramId Nfs = new(RpcProgram.Nfs, 4);

    public static async Task<Nfs4Connection> ConnectAsync(
        IPEndPoint server, uint minorVersion, IPAddress? from = null, params IRpcProgram[] callbacks) =>
        new(await OpenAsync(server, from, callbacks), minorVersion);

    public static async Task<Nfs4Connection> ConnectPrivilegedAsync(
        IPEndPoint server, uint minorVersion, IPAddress from) =>
        new(await OpenPrivilegedAsync(server, from), minorVersion);

    public async Task<Reply4> SendAsync(params Op[] ops)
    {
        object?[] encoded = [.. ops.Select(op => new object?[] { op.Number, op.Arguments })];
        var reply = await CallAsync(Nfs, 1, "", MinorVersion, ops.Length, encoded);
        var status = (NfsStatus)reply.ReadUInt32();
        reply.ReadOpaque();
        var results = new List<object?>();
        foreach (var op in ops[..reply.ReadLength()])
        {
            reply.SkipWords(1);
            results.Add((NfsStatus)reply.ReadUInt32() == NfsStatus.Ok ? op.Read?.Invoke(reply) : null);
        }

        return status != NfsStatus.Ok || reply.Rest.IsEmpty
            ? new(status, results, reply.Rest.ToArray())
            : throw new XdrException("The reply is too long.");
    }
}
