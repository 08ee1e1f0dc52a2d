using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Keeps files alive that are open when their last name goes, and clears away those nobody holds.</summary>
internal sealed class Holds(
    int extentsInStep, Lifetime lifetime, VolumeLock gate, Tables tables, Transactions transactions, Journal journal)
{
    /// <summary>The birth of a file that is being cleared away. No epoch is zero, so no handle names it.</summary>
    public const uint Buried = 0;

    private const int FilesInStep = 64;
    private static readonly TimeSpan Rest = TimeSpan.FromMilliseconds(5);

    private readonly Dictionary<InodeId, int> counts = [];
    private readonly Condition work = gate.NewCondition();
    private bool isReclaiming = true;

    // How far the clearing has come, or null if there is nothing to clear.
    private InodeId? cleared = default(InodeId);

    public bool Keeps(Inode file)
    {
        gate.AssertHeld();
        return file is { Type: FileType.Regular, Birth: not Buried } && (isReclaiming || counts.ContainsKey(file.Id));
    }

    public void Add(Inode file)
    {
        gate.AssertHeld();
        counts[file.Id] = counts.GetValueOrDefault(file.Id) + 1;
    }

    public void Remove(Inode file)
    {
        gate.AssertHeld();
        if (counts.Remove(file.Id, out var count) && count > 1)
        {
            counts[file.Id] = count - 1;
        }
        else if (file.Links == 0 && !Keeps(file) && !journal.IsReadOnly)
        {
            TryClear(file);
        }
    }

    public void EndReclaim()
    {
        gate.AssertHeld();
        isReclaiming = false;
        if (!journal.IsReadOnly)
        {
            StartClearing();
            ClearSome();
        }
    }

    /// <summary>Deletes a file. One that needs more than a step is only put out of reach, and cleared later.</summary>
    /// <returns>Whether it is gone.</returns>
    public bool Delete(Transaction transaction, Inode file)
    {
        gate.AssertHeld();
        transaction.DropDirtyData(file.Id);
        var stored = tables.Inodes.Find(file.Id);
        if (stored is null && tables.Extents.Overlapping(file.Id, 0, long.MaxValue, most: 1).Count == 0)
        {
            return true;
        }

        if (stored?.Extents <= extentsInStep && !IsSpliced(file))
        {
            transaction.Add(new DeleteInode(file.Id));
            return true;
        }

        transaction.Add(new PutInode((stored ?? file) with { Links = 0, Birth = Buried, IsDamaged = false }));
        if (tables.Quotas.Of(file.Id) != default)
        {
            // Its room is free at once, however long the clearing takes.
            transaction.Add(new SetMember(file.Id, default));
        }

        StartClearing();
        return false;
    }

    public async Task RunAsync()
    {
        while (true)
        {
            await work.UntilAsync(() => cleared is not null);
            await journal.UntilRoomAsync();
            var number = gate.Run(() =>
            {
                ClearSome();
                return journal.LastChange;
            });

            // The pages that a step changed stay in memory until SQLite commits.
            await journal.InDatabase.UntilAsync(number);
            await lifetime.DelayAsync(Rest);
        }
    }

    private bool IsSpliced(Inode file) => tables.Splices.Has(file.Id) || tables.Splices.Lends(file.Id);

    private void StartClearing()
    {
        cleared = default(InodeId);
        work.Pulse();
    }

    private void ClearSome()
    {
        var page = cleared is { } after ? tables.Inodes.Unlinked(after, FilesInStep) : [];
        if (page.Count == 0)
        {
            cleared = null;
            return;
        }

        var extents = 0L;
        foreach (var file in page)
        {
            if (!Keeps(file))
            {
                extents += file.Extents;
                if (!TryClear(file))
                {
                    return;
                }
            }

            cleared = file.Id;
            if (extents >= extentsInStep)
            {
                return;
            }
        }
    }

    /// <summary>Takes one step in clearing a file away.</summary>
    /// <returns>Whether it is gone.</returns>
    private bool TryClear(Inode file)
    {
        if (file.Birth != Buried)
        {
            var transaction = transactions.Begin(Caller.Root);
            var isGone = Delete(transaction, file);
            transaction.Commit();
            return isGone;
        }

        if (IsSpliced(file))
        {
            return false;
        }

        var end = tables.Extents.EndOfFirst(extentsInStep, file.Id, 0, long.MaxValue);
        var isLastStep = end == long.MaxValue;
        journal.Append([isLastStep ? new DeleteInode(file.Id) : new DeleteExtents(file.Id, 0, end)]);
        return isLastStep;
    }
}
