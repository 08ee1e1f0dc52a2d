using System.Buffers.Binary;
using System.Collections.Concurrent;
using System.Security.Cryptography;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc.Transport;

/// <summary>Matches the replies on a connection to the calls that this side made on it.</summary>
internal sealed class OutboundCalls(RecordWriter writer)
{
    private readonly ConcurrentDictionary<uint, TaskCompletionSource<byte[]?>> waiting = new();
    private uint lastXid = (uint)RandomNumberGenerator.GetInt32(int.MaxValue);
    private volatile bool closed;

    /// <summary>Encodes a call, after a word of room for the record mark.</summary>
    private static XdrWriter Encode(CallHeader header, uint xid, Action<XdrWriter> arguments)
    {
        var call = new XdrWriter();
        call.ReserveWord();
        call.WriteUInt32(xid);
        call.WriteUInt32(RpcDispatcher.CallMessage);
        call.WriteUInt32(RpcDispatcher.RpcVersion);
        call.WriteUInt32(header.Program.Number);
        call.WriteUInt32(header.Program.Version);
        call.WriteUInt32(header.Procedure);
        header.Credential.Write(call);
        Credential.None.Write(call);
        arguments(call);
        return call;
    }

    /// <summary>Reads a reply up to its results.</summary>
    private static XdrReader Decode(byte[] message)
    {
        var reply = new XdrReader(message);
        reply.SkipWords(2);
        if (reply.ReadUInt32() != 0)
        {
            throw new RpcException("The call was denied.");
        }

        reply.SkipWords(1);
        reply.ReadOpaque(RpcDispatcher.MostAuthBytes);
        var status = (AcceptStatus)reply.ReadUInt32();
        return status == AcceptStatus.Success ? reply : throw new RpcException($"The call got {status}.", status);
    }

    public async Task<XdrReader> CallAsync(
        CallHeader header, Action<XdrWriter> arguments, CancellationToken cancellation)
    {
        var xid = header.Xid ?? Interlocked.Increment(ref lastXid);
        var reply = waiting.GetOrAdd(xid, _ => new(TaskCreationOptions.RunContinuationsAsynchronously));
        try
        {
            writer.Post(Encode(header, xid, arguments), null);
            var message = closed ? null : await reply.Task.WaitAsync(cancellation);
            return Decode(message ?? throw new RpcException("The connection closed before the reply."));
        }
        finally
        {
            waiting.TryRemove(new(xid, reply));
        }
    }

    /// <summary>Takes a message if it is a reply, whether or not anybody still waits for it.</summary>
    public bool TryAccept(ReadOnlySpan<byte> message)
    {
        if (message.Length < 8 || BinaryPrimitives.ReadUInt32BigEndian(message[4..]) != RpcDispatcher.ReplyMessage)
        {
            return false;
        }

        if (waiting.TryRemove(BinaryPrimitives.ReadUInt32BigEndian(message), out var reply))
        {
            reply.TrySetResult(message.ToArray());
        }

        return true;
    }

    public void Close()
    {
        closed = true;
        foreach (var reply in waiting.Values)
        {
            reply.TrySetResult(null);
        }
    }
}
