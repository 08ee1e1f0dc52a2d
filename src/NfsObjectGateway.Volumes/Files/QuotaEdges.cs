using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Tells which quota a name falls under, and keeps files from crossing from one to another.</summary>
/// <remarks>As nothing crosses, no rename has to add up a tree.</remarks>
internal sealed class QuotaEdges(FileView view)
{
    /// <summary>Raised under the lock when a file gets a name below the quota that is being counted.</summary>
    public event Action<Inode>? ArrivedWhileCounting;

    private QuotaTable Table => view.Tables.Quotas;

    public bool IsEdge(InodeId directory) => Table.Find(directory) is { State: not QuotaState.Lifting };

    /// <summary>The quota of the names in a directory, or the default.</summary>
    public InodeId Inside(Inode directory)
    {
        if (Table.IsEmpty)
        {
            return default;
        }

        if (IsEdge(directory.Id))
        {
            return directory.Id;
        }

        return Table.Counting is null ? Of(directory.Id) : Climb(directory);
    }

    /// <summary>The quota that a file counts against, or the default.</summary>
    public InodeId Of(InodeId file) => InForce(Table.Of(file));

    /// <summary>A quota, or if that is being lifted, the one that takes its place.</summary>
    public InodeId InForce(InodeId quota) => Table.Limiting(quota).FirstOrDefault()?.Directory ?? default;

    public FileStatus CheckMove(Inode source, Inode target) =>
        source.Id == target.Id || Inside(source) == Inside(target) ? FileStatus.Ok : FileStatus.CrossesQuota;

    public FileStatus CheckLink(Inode file, Inode directory)
    {
        var (own, wanted) = (Of(file.Id), Inside(directory));
        var mayBeUncounted = Table.Counting is { } counting
            && counting.Directory == wanted
            && own == InForce(counting.Parent);
        return own == wanted || mayBeUncounted ? FileStatus.Ok : FileStatus.CrossesQuota;
    }

    /// <summary>Makes a file that is stored, and gets a name in a directory, a member of the quota there.</summary>
    public void Join(Transaction transaction, Inode directory, Inode file)
    {
        var quota = Inside(directory);
        if (Table.Of(file.Id) != quota)
        {
            transaction.Add(new SetMember(file.Id, quota));
        }

        if (Table.Counting?.Directory == quota)
        {
            ArrivedWhileCounting?.Invoke(file);
        }
    }

    /// <summary>A file can be moved from where the count has not been yet to where it has.</summary>
    public void NoteMove(Transaction transaction, Inode target, Inode file)
    {
        if (Table.Counting is { } counting && counting.Directory == Inside(target))
        {
            Join(transaction, target, file);
        }
    }

    // While a quota is being counted, a directory below it may not be its member yet.
    private InodeId Climb(Inode directory)
    {
        var seen = new HashSet<InodeId>();
        for (var above = directory; above is not null && seen.Add(above.Id); above = view.Parent(above))
        {
            if (IsEdge(above.Id))
            {
                return above.Id;
            }
        }

        return default;
    }
}
