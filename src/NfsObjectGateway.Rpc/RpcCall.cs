using System.IO.Hashing;
using System.Runtime.InteropServices;
using NfsObjectGateway.Rpc.Buffers;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc;

/// <summary>A call and its reply. It is used again once the reply is sent, so nothing may keep its memory.</summary>
internal sealed class RpcCall
{
    /// <summary>Replies start with room for the record mark.</summary>
    public const int MarkLength = 4;

    private readonly MessageBuffer replyBuffer;

    public RpcCall(RpcPeer peer, IRpcConnection? connection, ByteBudget? budget, CancellationToken cancellation)
    {
        (Peer, Connection, Cancellation) = (peer, connection, cancellation);
        Request = new(budget);
        replyBuffer = new(budget);
        Reply = new(replyBuffer);
    }

    public RpcPeer Peer { get; }

    /// <summary>Null for a datagram.</summary>
    public IRpcConnection? Connection { get; }

    /// <summary>Set when the server stops. A call outlives its connection, as the client will ask again.</summary>
    public CancellationToken Cancellation { get; }

    public MessageBuffer Request { get; }

    public XdrReader Arguments { get; } = new();

    public XdrWriter Reply { get; }

    public uint Xid { get; set; }

    public uint Procedure { get; set; }

    public Credential Credential { get; set; }

    /// <summary>The caller's user, if it had to be looked up and is known.</summary>
    public Account? Account { get; set; }

    /// <summary>It had to be looked up, and the name service has not answered.</summary>
    public bool IsAccountLate { get; set; }

    public uint[] GroupRoom { get; } = new uint[Credential.MostGroups];

    public int ArgumentsStart { get; set; }

    public int ResultsStart { get; set; }

    /// <summary>The call was longer than <see cref="RpcLimits.RecordBytes"/>, and only its start is here.</summary>
    public bool IsOversized { get; set; }

    /// <summary>Which setting refused the call, in words for the operator, if one did.</summary>
    public string? Refusal { get; set; }

    /// <summary>Something that a program keeps with this object, so as not to allocate it for each call.</summary>
    public object? Scratch { get; set; }

    /// <summary>
    /// A hash, never zero, that this call shares only with its retransmissions. It leaves out the port, which a
    /// new connection changes, and is the same in every process.
    /// </summary>
    public ulong ComputeIdentity()
    {
        ReadOnlySpan<uint> header = [Xid, Procedure, Credential.Uid, Credential.Gid];
        var sender = Peer.AddressHash ^ (Credential.Principal?.Hash ?? 0);
        var seed = XxHash3.HashToUInt64(MemoryMarshal.AsBytes(header), sender);
        var arguments = Request.Bytes.AsSpan(ArgumentsStart..Arguments.Length);
        return Math.Max(XxHash3.HashToUInt64(arguments, (long)seed), 1);
    }

    public void Clear()
    {
        Arguments.Reset([], 0);
        Request.Shrink();
        replyBuffer.Shrink();
        Reply.Position = 0;
        (Refusal, Account, IsAccountLate) = (null, null, false);
    }
}
