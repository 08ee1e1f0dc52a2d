using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>
/// One changing call while it holds the volume's lock: it looks, lists its changes, and commits them.
/// </summary>
internal sealed class Transaction(FileView view, WriteBackCache cache, Journal journal)
{
    private readonly List<Change> changes = [];

    public required Caller Caller { get; init; }

    public required Moment Moment { get; init; }

    public required QuotaEdges Edges { get; init; }

    public required QuotaRoom Room { get; init; }

    /// <summary>Whether the bucket has room for a new name or attribute.</summary>
    public required bool MayAdd { get; init; }

    /// <summary>Why the call may change nothing, or Ok.</summary>
    public FileStatus Refusal { get; init; }

    /// <summary>Set if this very call took effect before a restart. It is the inode that it made, if any.</summary>
    public InodeId? Earlier { get; init; }

    public FileView View => view;

    /// <summary>A file that must be flushed before the call is tried again.</summary>
    public InodeId? Unclean { get; private set; }

    /// <summary>What work on splices must bring about before the call is tried again.</summary>
    public Func<bool>? Awaited { get; private set; }

    /// <summary>If set, the call has committed nothing, and its result does not count.</summary>
    public bool MustRunAgain { get; private set; }

    /// <summary>Finds a file that the call means to change. The file may come with a refusal.</summary>
    /// <param name="mends">Whether the call replaces all of the file, which may then be a damaged one.</param>
    public FileStatus Open(FileId id, out Inode? file, bool mends = false)
    {
        file = view.Find(id);
        if (file is null)
        {
            return FileStatus.Stale;
        }

        return Refusal != FileStatus.Ok || mends ? Refusal : view.CheckSound(file);
    }

    /// <summary>Whether a file has no dirty data. If it has, the call must return, and is run again later.</summary>
    public bool RequireClean(Inode file)
    {
        if (view.Dirty(file.Id) is null)
        {
            return true;
        }

        Unclean = file.Id;
        MustRunAgain = true;
        return false;
    }

    /// <summary>Has the call run again once a test of the splices holds.</summary>
    public void WaitFor(Func<bool> test)
    {
        Awaited = test;
        MustRunAgain = true;
    }

    /// <summary>Has the call run again once others have had the lock.</summary>
    public void Yield() => MustRunAgain = true;

    /// <summary>Whether the quotas over a directory take so much more.</summary>
    public bool FitsQuota(Inode directory, Amount more) => Room.Fits(Edges.Inside(directory), more);

    public void Add(Change change) => changes.Add(change);

    /// <summary>
    /// Stores attributes. If the file is dirty its stored size does not rise: only a flush may do that.
    /// </summary>
    public void Put(Inode file)
    {
        if (cache.Find(file.Id) is { } dirty)
        {
            var storedSize = view.Tables.Inodes.Get(file.Id).Size;
            if (file.Size < dirty.Visible.Size)
            {
                cache.Truncate(dirty, file.Size);
            }

            dirty.Visible = file with { Used = Math.Min(file.Used, file.Size) };
            file = dirty.ToStore(Math.Min(storedSize, file.Size));
        }

        changes.Add(new PutInode(file));
    }

    /// <summary>Stores attributes together with the ACLs, which <see cref="Put"/> leaves as they were.</summary>
    public void PutWithAcls(Inode file, FileAcls? before)
    {
        Put(file);
        if (file.Acls != before)
        {
            changes.Add(new SetAcls(file.Id, file.Acls));
        }
    }

    public void DropDirtyData(InodeId inode)
    {
        if (cache.Find(inode) is { } dirty)
        {
            cache.Truncate(dirty, 0);
        }
    }

    /// <param name="made">The inode that the call made, for its answer after a restart.</param>
    public void Commit(InodeId made = default)
    {
        if (Caller.CallIdentity != 0)
        {
            changes.Add(new PutCall(Caller.CallIdentity, made));
        }

        journal.Append(changes);
    }

    public Wcc Wcc(Inode before) => new(before, view.Find(before.Id));

    /// <summary>Commits a call that changed one file.</summary>
    public ChangeResult Commit(Inode before, Inode after)
    {
        PutWithAcls(after, before.Acls);
        Commit();
        return new ChangeResult(FileStatus.Ok, Wcc(before));
    }
}
