using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc;

/// <summary>A connection as the programs that are served on it see it.</summary>
internal interface IRpcConnection
{
    RpcPeer Peer { get; }

    bool IsClosed { get; }

    /// <summary>Whether calls in flight have taken nearly all the memory that further calls on it need.</summary>
    bool IsShortOfMemory { get; }

    /// <summary>Calls the other side, and gives the results.</summary>
    /// <exception cref="RpcException">The connection closed, or the call was refused.</exception>
    Task<XdrReader> CallAsync(CallHeader header, Action<XdrWriter> arguments, CancellationToken cancellation);
}

/// <summary>What a call that this side makes is addressed to, and from whom.</summary>
/// <param name="Xid">Chosen for the call unless it is given.</param>
internal readonly record struct CallHeader(ProgramId Program, uint Procedure, Credential Credential, uint? Xid = null);
