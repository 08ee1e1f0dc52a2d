using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Replaces ranges of files, by holes or by other files' extents, in steps of bounded size.</summary>
/// <remarks>
/// A range that fits in one step is replaced by the call itself. For a larger one the call stores a
/// <see cref="Splice"/>, which has the same effect for every reader at once, and the steps follow in the background.
/// They keep no state but the splice, so any later writer takes them up.
/// </remarks>
internal sealed class Splicer(Tuning tuning, TimeProvider time, VolumeLock gate, Tables tables, Journal journal)
{
    private readonly Condition changed = gate.NewCondition();
    private readonly SpliceTable splices = tables.Splices;
    private bool hasWork = true;
    private long steps;
    private InodeId lastFile;

    /// <summary>Raised under the lock when the last splice is gone.</summary>
    public event Action? Ended;

    /// <summary>Adds the changes that make a range read as the splice says.</summary>
    /// <returns>False if earlier splices are in the way. Then the call must return, and is run again later.</returns>
    public bool TryAdd(Transaction transaction, Splice splice)
    {
        gate.AssertHeld();
        if (IsBlocked(splice))
        {
            WaitForWay(transaction, splice);
            return false;
        }

        var step = FirstStep(splice);
        if (step.End == splice.End)
        {
            ChangesOf(step).ForEach(transaction.Add);
            return true;
        }

        transaction.Add(new PutSplice(splice));
        hasWork = true;
        changed.Pulse();
        return true;
    }

    /// <summary>Waits until no splice shows the file's data, which may then change.</summary>
    public Task<bool> WaitWhileLendingAsync(InodeId inode, CancellationToken cancellation) =>
        WaitAsync(() => !splices.Lends(inode), cancellation);

    /// <summary>Waits until the file has extents of its own for all of its data.</summary>
    public Task<bool> WaitWhileBorrowingAsync(InodeId inode, CancellationToken cancellation) =>
        WaitAsync(() => !splices.Borrows(inode), cancellation);

    /// <summary>Waits for something that the steps bring about.</summary>
    /// <returns>False if it took too long, or the volume does not serve.</returns>
    public async Task<bool> WaitAsync(Func<bool> test, CancellationToken cancellation)
    {
        var started = time.GetTimestamp();
        while (true)
        {
            var (isServing, holds, seen) = gate.Answer(test, test => (true, test(), steps), busy: default);
            if (holds || !isServing)
            {
                return holds;
            }

            var left = tuning.RoomPatience - time.GetElapsedTime(started);
            if (left <= TimeSpan.Zero || !await changed.WaitAsync(() => steps != seen, left, cancellation))
            {
                return false;
            }
        }
    }

    public async Task RunAsync()
    {
        while (true)
        {
            await changed.UntilAsync(() => hasWork);
            await journal.UntilRoomAsync();

            // SQLite keeps each changed page in memory until it commits, and a step's few bytes change many pages.
            await journal.InDatabase.UntilAsync(gate.Run(TakeStep));
        }
    }

    /// <returns>The number of the step's change set, or zero if there was nothing to do.</returns>
    private long TakeStep()
    {
        // Files take turns, so that a small clone does not wait for a huge truncation.
        var number = 0L;
        if (splices.Next(lastFile) is { } splice)
        {
            lastFile = splice.Inode;
            number = journal.Append(ChangesOf(FirstStep(splice)));
        }

        hasWork = !splices.IsEmpty;
        if (!hasWork)
        {
            Ended?.Invoke();
        }

        steps++;
        changed.Pulse();
        return number;
    }

    private void WaitForWay(Transaction transaction, Splice splice) => transaction.WaitFor(() => !IsBlocked(splice));

    private bool IsBlocked(Splice splice)
    {
        var most = tuning.ExtentsInStep;
        var coversTooMany = splices.Overlapping(splice.Inode, splice.Start, splice.End, most + 1).Count > most;
        var hasSplicedSource = !splice.IsHole
            && splices.Overlapping(splice.Source, splice.SourceStart, splice.SourceEnd, most: 1).Count > 0;
        return coversTooMany || hasSplicedSource || splices.Lends(splice.Inode);
    }

    /// <summary>As much of a splice as has no more extents, old or new, than one step takes.</summary>
    private Splice FirstStep(Splice splice)
    {
        var step = splice with { End = EndOfStep(splice.Inode, splice.Start, splice.End) };
        return step.IsHole
            ? step
            : step with { End = EndOfStep(step.Source, step.SourceStart, step.SourceEnd) + step.Shift };
    }

    private long EndOfStep(InodeId inode, long start, long end) =>
        tables.Inodes.Find(inode)?.Extents <= tuning.ExtentsInStep
            ? end
            : tables.Extents.EndOfFirst(tuning.ExtentsInStep, inode, start, end);

    private List<Change> ChangesOf(Splice step)
    {
        List<Change> changes = [new DeleteExtents(step.Inode, step.Start, step.End)];
        if (!step.IsHole)
        {
            foreach (var extent in tables.Extents.Overlapping(step.Source, step.SourceStart, step.SourceEnd))
            {
                changes.Add(new PutExtent(step.Inode, step.Place(extent)));
            }
        }

        return changes;
    }
}
