using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>
/// Keeps files alive that are open when their last name goes, and clears away those that nobody holds. Use it under
/// the volume's lock.
/// </summary>
internal sealed class Holds(
    VolumeOptions options,
    Lifetime lifetime,
    VolumeLock gate,
    FileView view,
    Transactions transactions,
    Journal journal)
{
    // No epoch is zero, so no handle names a file with this birth.
    private const uint Buried = 0;
    private const int FilesInStep = 64;

    private readonly Dictionary<InodeId, int> counts = [];
    private readonly Condition work = gate.NewCondition();
    private bool isReclaiming = true;

    // How far the clearing has come, or null if there is nothing to clear.
    private InodeId? cleared = default(InodeId);

    public bool Keeps(Inode file) =>
        file.Type == FileType.Regular && file.Birth != Buried && (isReclaiming || counts.ContainsKey(file.Id));

    public void Add(Inode file) => counts[file.Id] = counts.GetValueOrDefault(file.Id) + 1;

    public void Remove(InodeId inode)
    {
        if (counts.Remove(inode, out var count) && count > 1)
        {
            counts[inode] = count - 1;
        }
        else if (view.Find(inode) is { Links: 0 } file && !Keeps(file) && !journal.IsReadOnly)
        {
            Clear(file);
        }
    }

    public void EndReclaim()
    {
        isReclaiming = false;
        if (!journal.IsReadOnly)
        {
            StartClearing();
            ClearSome();
        }
    }

    /// <summary>Deletes a file. One with many extents is only put out of reach, and cleared away bit by bit.</summary>
    public void Delete(Transaction transaction, Inode file)
    {
        if (view.Tables.Inodes.Get(file.Id).Extents <= options.Tuning.ExtentsInStep)
        {
            transaction.Delete(file.Id);
            return;
        }

        transaction.DropDirtyData(file.Id);
        transaction.Add(new PutInode(view.Tables.Inodes.Get(file.Id) with { Links = 0, Birth = Buried }));
        StartClearing();
    }

    public async Task RunAsync()
    {
        while (true)
        {
            await work.UntilAsync(() => cleared is not null);
            await journal.UntilRoomAsync();
            gate.Run(ClearSome);
            await lifetime.DelayAsync(TimeSpan.FromMilliseconds(5));
        }
    }

    private void StartClearing()
    {
        cleared = default(InodeId);
        work.Pulse();
    }

    private void ClearSome()
    {
        var page = cleared is { } after ? view.Tables.Inodes.Unlinked(after, FilesInStep) : [];
        var budget = (long)options.Tuning.ExtentsInStep;
        cleared = page.Count == 0 ? null : cleared;
        foreach (var file in page.TakeWhile(_ => budget > 0))
        {
            if (!Keeps(file))
            {
                budget -= file.Extents;
                Clear(file);
            }

            cleared = Keeps(file) || view.Find(file.Id) is null ? file.Id : cleared;
        }
    }

    private void Clear(Inode file)
    {
        var transaction = transactions.Begin(Caller.Root);
        if (file.Birth == Buried && file.Extents > options.Tuning.ExtentsInStep)
        {
            var first = view.Tables.Extents.Overlapping(file.Id, 0, long.MaxValue, options.Tuning.ExtentsInStep);
            transaction.Add(new DeleteExtents(file.Id, 0, first[^1].End));
        }
        else
        {
            Delete(transaction, file);
        }

        transaction.Commit();
    }
}
