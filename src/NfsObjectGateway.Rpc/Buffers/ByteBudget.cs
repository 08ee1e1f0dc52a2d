namespace NfsObjectGateway.Rpc.Buffers;

/// <summary>Counts the bytes in flight of a connection, within those of its client, within those of a server.</summary>
/// <remarks>
/// At a limit no further call is read, which pushes back through TCP. Calls that are already running may still grow
/// their replies, and are refused that at twice the limit. No call waits for memory while it holds some.
/// </remarks>
internal sealed class ByteBudget(long limit, ByteBudget? parent = null)
{
    /// <summary>Messages up to this size get memory even when the budget is exhausted.</summary>
    public const int SmallMessage = 16 << 10;

    private long used;

    public long Used => Volatile.Read(ref used);

    public bool IsExhausted => Used >= 2 * limit || parent is { IsExhausted: true };

    /// <summary>Whether to read another call. A client with nothing in flight never waits for the others.</summary>
    public bool Admits => Used < limit && (parent is null || parent.Admits || (Used == 0 && parent.IsServer));

    /// <summary>Whether this budget, or one that it is part of, is close to holding calls back.</summary>
    public bool IsNearlyUsed => Used >= limit * 3 / 4 || parent is { IsNearlyUsed: true };

    private bool IsServer => parent is null;

    public void Charge(long bytes)
    {
        Interlocked.Add(ref used, bytes);
        parent?.Charge(bytes);
    }

    /// <summary>Charges unless the budget is exhausted. It is atomic, so two cannot take the same room.</summary>
    public bool TryCharge(long bytes)
    {
        long seen;
        do
        {
            seen = Used;
            if (seen >= 2 * limit)
            {
                return false;
            }
        }
        while (Interlocked.CompareExchange(ref used, seen + bytes, seen) != seen);

        if (parent?.TryCharge(bytes) == false)
        {
            Interlocked.Add(ref used, -bytes);
            return false;
        }

        return true;
    }
}
