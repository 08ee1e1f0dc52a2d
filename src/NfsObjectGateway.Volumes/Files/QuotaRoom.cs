using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>How much more fits under a quota, with the data that is written but not published yet.</summary>
/// <remarks>
/// What dirty data will add depends on the extents beneath it, which is too much to look up for every write. So each
/// write is taken to add its whole length to a bound, and the bound is made exact only when it says that something
/// does not fit. No call is refused on the strength of the bound alone.
/// </remarks>
internal sealed class QuotaRoom(FileView view, WriteBackCache cache)
{
    // For each quota that has been asked about, at least what its dirty data will add.
    private readonly Dictionary<InodeId, long> bounds = [];

    /// <summary>The status of a call that does not fit. While splices are worked off, room may yet come.</summary>
    public FileStatus Shortage => view.Tables.Splices.IsEmpty ? FileStatus.OverQuota : FileStatus.Busy;

    private QuotaTable Table => view.Tables.Quotas;

    /// <summary>Call when files may have changed their quotas.</summary>
    public void ForgetBounds() => bounds.Clear();

    /// <summary>Whether a write fits. If so, it counts from now on.</summary>
    public bool TryTake(Inode file, long start, int length)
    {
        var quota = Table.Of(file.Id);
        if (quota == default)
        {
            return true;
        }

        var growth = Table.Limiting(quota).All(limit => SurelyFits(limit, length))
            ? length
            : Growth(file.Id, start, start + length);
        if (!Fits(quota, new(growth, 0)))
        {
            return false;
        }

        foreach (var limit in Table.Limiting(quota).Where(limit => bounds.ContainsKey(limit.Directory)))
        {
            bounds[limit.Directory] += growth;
        }

        return true;
    }

    public bool Fits(InodeId quota, Amount more) => quota == default || Table.Limiting(quota).All(limit =>
        (more.Files <= 0 || more.Files <= limit.Limit.Files - Table.Used(limit.Directory).Files)
        && (more.Bytes <= 0 || SurelyFits(limit, more.Bytes) || more.Bytes <= FreeBytes(limit)));

    /// <summary>The most that a quota and all around it still take.</summary>
    public Amount Free(InodeId quota)
    {
        var free = Amount.Unlimited;
        foreach (var limit in Table.Limiting(quota))
        {
            var files = Math.Max(0, limit.Limit.Files - Table.Used(limit.Directory).Files);
            free = new(Math.Min(free.Bytes, FreeBytes(limit)), Math.Min(free.Files, files));
        }

        return free;
    }

    /// <summary>What each quota holds, with its dirty data.</summary>
    public Dictionary<InodeId, Amount> AllUsed()
    {
        var used = Table.All.ToDictionary(quota => quota.Directory, quota => Table.Used(quota.Directory));
        foreach (var file in cache.All.Where(file => Table.Of(file.Visible.Id) != default))
        {
            var growth = new Amount(Growth(file), 0);
            foreach (var quota in Table.Limiting(Table.Of(file.Visible.Id)))
            {
                used[quota.Directory] += growth;
            }
        }

        return used;
    }

    private bool SurelyFits(Quota quota, long bytes) =>
        bounds.TryGetValue(quota.Directory, out var dirty) && bytes <= RoomForDirty(quota) - dirty;

    private long FreeBytes(Quota quota)
    {
        var dirty = bounds[quota.Directory] = cache.All.Where(file => Holds(quota, file.Visible.Id)).Sum(Growth);
        return Math.Max(0, RoomForDirty(quota) - dirty);
    }

    /// <summary>The room that is left for dirty data. Clones whose extents are still being copied come first.</summary>
    private long RoomForDirty(Quota quota)
    {
        var cloned = view.Tables.Splices.Borrowing()
            .Where(splice => Holds(quota, splice.Inode))
            .Sum(splice => Math.Min(splice.End - splice.Start, view.Tables.Inodes.Find(splice.Source)?.Used ?? 0));
        return quota.Limit.Bytes - Table.Used(quota.Directory).Bytes - cloned;
    }

    private bool Holds(Quota quota, InodeId file) =>
        Table.Limiting(Table.Of(file)).Any(around => around.Directory == quota.Directory);

    private long Growth(DirtyFile file) =>
        file.Covered(0, long.MaxValue).Sum(range => Holes(file.Visible.Id, range.Start, range.End));

    /// <summary>The bytes of a range that are neither stored nor dirty.</summary>
    private long Growth(InodeId file, long start, long end) => Holes(file, start, end)
        - (view.Dirty(file)?.Covered(start, end).Sum(range => Holes(file, range.Start, range.End)) ?? 0);

    private long Holes(InodeId file, long start, long end) => start >= view.Tables.Inodes.Get(file).Size
        ? end - start
        : end - start - view.Tables.Map.Within(file, start, end).Sum(extent => (long)extent.Length);
}
