using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Lists the quotas by their paths.</summary>
/// <remarks>
/// A directory knows its parent but not its own name, which takes a search through the parent. So names are kept for
/// as long as they lead to the same directory, and one search finds those of all the quotas that it passes.
/// </remarks>
internal sealed class QuotaList(
    Tuning tuning, VolumeLock gate, FileView view, QuotaTable table, QuotaRoom room, QuotaEdges edges)
{
    // The volume's lock guards this.
    private readonly RecentCache<InodeId, byte[]> names = new(4 * QuotaKeeper.MostQuotas);

    public List<QuotaUse> All()
    {
        var (quotas, used) = gate.Run(() => (view.Tables.Quotas.All.ToList(), room.AllUsed()));
        var found = new List<QuotaUse>();
        foreach (var quota in quotas.Where(quota => quota.State != QuotaState.Lifting))
        {
            if (PathOf(quota.Directory) is { } path)
            {
                var isCounting = quota.State == QuotaState.Counting;
                found.Add(new(path, quota.Limit, used[quota.Directory], isCounting) { Directory = quota.Directory });
            }
        }

        return [.. found.OrderBy(quota => quota.Path.InVolume, StringComparer.Ordinal)];
    }

    /// <summary>The directory of the nearest quota at or above a file, or the default.</summary>
    /// <remarks>Every call is counted by this, so a volume without quotas is spared the lock.</remarks>
    public InodeId Over(InodeId file) => table.IsEmpty
        ? default
        : gate.Read(
            (edges, file),
            static state => state.edges.IsEdge(state.file) ? state.file : state.edges.Of(state.file),
            busy: default);

    /// <returns>Null if the directory is removed or moved meanwhile.</returns>
    private TreePath? PathOf(InodeId directory)
    {
        var (path, seen) = (default(TreePath), new HashSet<InodeId>());
        while (directory != InodeId.Root)
        {
            if (!seen.Add(directory)
                || gate.Run(() => view.Find(directory)?.Parent) is not { } parent
                || NameOf(directory, parent) is not { } name
                || default(TreePath).TryChild(name) is not { } step)
            {
                return null;
            }

            (path, directory) = (step.Join(path), parent);
        }

        return path;
    }

    private byte[]? NameOf(InodeId directory, InodeId parent)
    {
        byte[]? Known() =>
            names.TryGet(directory, out var name) && view.Tables.Entries.Find(parent, name)?.Inode == directory
                ? name
                : null;

        for (long? after = 0; after is { } cookie && gate.Run(Known) is null;)
        {
            after = gate.Run(() => SearchPage(directory, parent, cookie));
        }

        return gate.Run(Known);
    }

    /// <returns>The cookie to go on from, or null at the end.</returns>
    private long? SearchPage(InodeId wanted, InodeId parent, long afterCookie)
    {
        var page = view.Tables.Entries.List(parent, afterCookie, tuning.ExtentsInStep);
        foreach (var (name, entry) in page)
        {
            if (entry.Inode == wanted || view.Tables.Quotas.Find(entry.Inode) is not null)
            {
                names.Set(entry.Inode, name);
            }
        }

        return page.Count == 0 ? null : page[^1].Entry.Cookie;
    }
}
