namespace NfsObjectGateway.Nfs.State;

/// <summary>Keeps a file from being delegated while a call changes it, with no lock for the call to take.</summary>
/// <remarks>
/// A change counts itself and then looks for delegations. A grant counts itself and then looks for changes. Both
/// counts are full fences, so at least one of the two sees the other. Files share counters, which at worst costs
/// one of them a delegation.
/// </remarks>
internal sealed class ChangeTracker
{
    private const int Stripes = 4096;

    /// <summary>A counter has the changes that ever began in its high half, and those that run in its low.</summary>
    private const long Begun = 1L << 32;

    private readonly long[] counters = new long[Stripes];
    private int delegations;

    public bool HasDelegations => Volatile.Read(ref delegations) > 0;

    public void Begin(FileId file) => Interlocked.Add(ref CounterOf(file), Begun + 1);

    public void End(FileId file) => Interlocked.Decrement(ref CounterOf(file));

    /// <summary>Notes how far a file's changes have come, before its attributes are read for a delegation.</summary>
    public long Mark(FileId file) => Interlocked.Read(ref CounterOf(file));

    /// <summary>Counts a new delegation, unless a change was running at the mark or has begun since.</summary>
    public bool TryAddDelegation(FileId file, long mark)
    {
        Interlocked.Increment(ref delegations);
        if (mark % Begun == 0 && Mark(file) == mark)
        {
            return true;
        }

        RemoveDelegation();
        return false;
    }

    public void RemoveDelegation() => Interlocked.Decrement(ref delegations);

    private ref long CounterOf(FileId file) => ref counters[(ulong)file.Inode.Value % Stripes];
}
