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
internal sealed class RankedLock(LockRank rank)
{
    // The test projects set this switch. Without it the compiler drops the checks.
    private static readonly bool IsChecked = AppContext.TryGetSwitch("NfsObjectGateway.CheckLocks", out var on) && on;

    [ThreadStatic]
    private static int heldRanks;

    private readonly Lock inner = new();

    public Held Enter()
    {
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

        return new Held(inner.EnterScope(), before);
    }

    public void AssertHeld()
    {
        if (IsChecked && !inner.IsHeldByCurrentThread)
        {
            throw new InvalidOperationException($"The {rank} lock is not held.");
        }
    }

    internal ref struct Held(Lock.Scope scope, int ranksBefore)
    {
        private Lock.Scope scope = scope;

        public void Dispose()
        {
            if (IsChecked)
            {
                heldRanks = ranksBefore;
            }

            scope.Dispose();
        }
    }
}
