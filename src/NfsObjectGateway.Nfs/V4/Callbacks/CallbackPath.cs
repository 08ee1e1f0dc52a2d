using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Attributes;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Callbacks;

/// <summary>The callback operations. How a CB_COMPOUND travels differs between minor versions.</summary>
internal abstract class CallbackPath(ServerState state) : ICallbackPath
{
    protected const uint CompoundProcedure = 1;
    protected const uint ProgramVersion = 1;

    private const uint GetAttr = 3;
    private const uint Recall = 4;

    /// <summary>A holder may answer with more attributes. Those after the size do not move it or the change.</summary>
    private static readonly AttributeSet UpToSize = new((1u << ((int)Attr.Size + 1)) - 1);

    public abstract bool IsUp { get; }

    protected ServerState State { get; } = state;

    public async Task<bool> RecallAsync(Delegation delegation)
    {
        var recall = new Callback(Recall, () => !delegation.Ended.Task.IsCompleted, arguments =>
        {
            arguments.WriteStateId(delegation.Id);

            // The file is not about to be truncated, so the holder must write what it has.
            arguments.WriteBool(false);
            arguments.WriteOpaque(delegation.Handle);
        });
        return await CallAsync(recall, _ => (bool?)true) ?? false;
    }

    public Task<(ulong Change, ulong Size)?> GetAttributesAsync(Delegation delegation)
    {
        var question = new Callback(GetAttr, () => delegation.Stage == DelegationStage.Held, arguments =>
        {
            arguments.WriteOpaque(delegation.Handle);
            AttributeSet.Delegated.Write(arguments);
        });
        return CallAsync<(ulong, ulong)>(question, results =>
            (AttributeSet.Read(results) & UpToSize) == AttributeSet.Delegated && results.ReadLength() >= 16
                ? (results.ReadUInt64(), results.ReadUInt64())
                : null);
    }

    public virtual void NotifyLock(byte[] handle, string owner)
    {
    }

    public virtual void Close()
    {
    }

    /// <summary>Encodes the start of a CB_COMPOUND: an empty tag, the version, NFSv4.0's ident and the count.</summary>
    protected static void WriteHeader(XdrWriter arguments, uint minorVersion, uint ident, uint operations)
    {
        arguments.WriteOpaque([]);
        arguments.WriteUInt32(minorVersion);
        arguments.WriteUInt32(ident);
        arguments.WriteUInt32(operations);
    }

    /// <summary>Reads a reply's header and the status of its first operation.</summary>
    protected static NfsStatus ReadFirstStatus(XdrReader reply)
    {
        var status = (NfsStatus)reply.ReadUInt32();
        reply.ReadOpaque();
        if (reply.ReadUInt32() > 0)
        {
            return ReadStatus(reply);
        }

        return status == NfsStatus.Ok ? NfsStatus.BadXdr : status;
    }

    protected static NfsStatus ReadStatus(XdrReader reply)
    {
        reply.SkipWords(1);
        return (NfsStatus)reply.ReadUInt32();
    }

    /// <returns>The operation's results, or null if it failed.</returns>
    protected abstract Task<XdrReader?> SendAsync(Callback callback);

    /// <summary>Makes a callback, and gives null if anything goes wrong.</summary>
    protected async Task<T?> CallAsync<T>(Callback callback, Func<XdrReader, T?> read)
        where T : struct
    {
        // The caller holds the state lock, so the call is made on another thread.
        await Task.Yield();
        try
        {
            return await SendAsync(callback) is { } results ? read(results) : null;
        }
        catch (Exception e) when (e is IOException or XdrException or OperationCanceledException)
        {
            return null;
        }
    }

    /// <summary>Runs one exchange with the client, which has a lease's time for it.</summary>
    protected async Task<T> InTimeAsync<T>(Func<CancellationToken, Task<T>> exchange)
    {
        using var limit = new CancellationTokenSource(State.Lease, State.Time);
        using var either = CancellationTokenSource.CreateLinkedTokenSource(limit.Token, State.Stopping);
        return await exchange(either.Token);
    }

    /// <param name="IsNeeded">Asked again after a wait in line.</param>
    protected sealed record Callback(uint Operation, Func<bool> IsNeeded, Action<XdrWriter> WriteArguments)
    {
        public void Write(XdrWriter arguments)
        {
            arguments.WriteUInt32(Operation);
            WriteArguments(arguments);
        }
    }
}
