namespace NfsObjectGateway.Nfs.State;

/// <summary>The order of an NFSv4.0 owner's requests, and the reply to its last (RFC 7530, section 9.1.7).</summary>
internal sealed class OwnerSequence(OwnerId id, bool isLock)
{
    public OwnerId Id { get; } = id;

    public bool IsLock { get; } = isLock;

    public bool IsConfirmed { get; set; } = isLock;

    public uint Last { get; set; }

    public OwnerReply? Reply { get; set; }

    /// <summary>Not null while a request of this owner runs.</summary>
    public TaskCompletionSource<bool>? Running { get; set; }

    public long LastUsed { get; set; }

    /// <summary>Its opens or lock stateids that are alive.</summary>
    public HashSet<Grant> Grants { get; } = [];

    /// <summary>
    /// The open that it closed last. Its stateid still leads here, so that the CLOSE can be replayed.
    /// </summary>
    public Open? Closed { get; set; }
}

/// <param name="File">The current file that the operation left, which is the client's only in that export.</param>
internal sealed record OwnerReply(
    uint Xid, uint Operation, NfsStatus Status, byte[] Results, InodeId Export, FileId File);
