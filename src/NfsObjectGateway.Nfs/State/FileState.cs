namespace NfsObjectGateway.Nfs.State;

/// <summary>All that clients of every version hold on one file.</summary>
internal sealed class FileState(FileId id)
{
    public FileId Id { get; } = id;

    public List<Open> Opens { get; } = [];

    public List<Delegation> Delegations { get; } = [];

    public List<RangeLock> Locks { get; } = [];

    public List<LockWaiter> Waiters { get; } = [];

    /// <summary>Whether it has one hold in the volume, for all of its opens and delegations.</summary>
    public bool IsHeld { get; set; }

    public bool IsEmpty => Opens.Count + Delegations.Count + Locks.Count + Waiters.Count == 0;
}

/// <summary>Both ends are in the range, so that it can reach the last byte there is.</summary>
internal readonly record struct ByteRange(ulong First, ulong Last)
{
    public static ByteRange Whole => new(0, ulong.MaxValue);

    public bool Overlaps(ByteRange other) => First <= other.Last && other.First <= Last;

    public ByteRange Within(ByteRange other) => new(Math.Max(First, other.First), Math.Min(Last, other.Last));

    public bool Touches(ByteRange other) =>
        First <= (UInt128)other.Last + 1 && other.First <= (UInt128)Last + 1;
}

internal sealed record RangeLock(OwnerId Owner, ByteRange Range, bool IsExclusive)
{
    public bool ConflictsWith(RangeLock other) =>
        Range.Overlaps(other.Range) && (IsExclusive || other.IsExclusive) && Owner != other.Owner;
}

/// <summary>A request for a lock that had to wait.</summary>
/// <param name="Wake">Runs once, under the state lock, when the way is free. It gets the locks replaced.</param>
/// <param name="TakesLock">NLM is given the lock first. NFSv4 is only told to ask again.</param>
internal sealed record LockWaiter(RangeLock Wanted, Action<List<RangeLock>> Wake, bool TakesLock, long Since);
