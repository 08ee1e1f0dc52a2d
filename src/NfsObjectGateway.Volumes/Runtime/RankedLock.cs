namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>The order of the locks. A thread takes only one that comes later than all that it holds.</summary>
internal enum LockRank
{
    Volume,

    /// <summary>The NFS server's clients, opens and locks.</summary>
    ClientState,
    Slots,
    Fetches,
    ChunkCache,
}

/// <summary>A re-entrant lock that, in tests, fails when it is taken out of order or is wrongly thought held.</summary>
/// <param name="time">If given, the lock keeps count of how long it is held and waited for.</param>
internal sealed class RankedLock(LockRank rank, TimeProvider? time = null)
{
    // The test projects set this switch. Without it the compiler drops the checks.
    private static readonly bool IsChecked = AppContext.TryGetSwitch("NfsObjectGateway.CheckLocks", out var on) && on;

    [ThreadStatic]
    private static int heldRanks;

    private readonly Lock inner = new();

    // Guarded by the lock.
    private int depth;
    private long heldSince;
    private long heldTicks;
    private long waitedTicks;

    public SideDoor Side { get; } = new();

    /// <summary>How long it has been held, and how long all threads together have waited for it.</summary>
    public (TimeSpan Held, TimeSpan Waited) Times =>
        time is null ? default : (time.GetElapsedTime(0, heldTicks), time.GetElapsedTime(0, waitedTicks));

    public Held Enter()
    {
        Side.RefuseGuest();
        var before = 0;
        if (IsChecked)
        {
            before = heldRanks;
            if (before >> (int)rank != 0 && !inner.IsHeldByCurrentThread)
            {
                throw new InvalidOperationException($"The {rank} lock is taken out of order.");
            }

            heldRanks |= 1 << (int)rank;
        }

        Acquire();
        return new Held(this, before);
    }

    public void AssertHeld()
    {
        if (IsChecked && !inner.IsHeldByCurrentThread && !Side.IsGuest)
        {
            throw new InvalidOperationException($"The {rank} lock is not held.");
        }
    }

    private void Acquire()
    {
        if (!inner.TryEnter())
        {
            var since = time?.GetTimestamp();
            inner.Enter();
            waitedTicks += time?.GetTimestamp() - since ?? 0;
        }

        if (++depth == 1 && time is not null)
        {
            heldSince = time.GetTimestamp();
        }
    }

    private void Release()
    {
        if (--depth == 0 && time is not null)
        {
            heldTicks += time.GetTimestamp() - heldSince;
        }

        inner.Exit();
    }

    internal readonly ref struct Held(RankedLock owner, int ranksBefore)
    {
        public void Dispose()
        {
            if (IsChecked)
            {
                heldRanks = ranksBefore;
            }

            owner.Release();
        }
    }
}
