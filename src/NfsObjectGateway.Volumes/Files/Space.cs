using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The volume's capacity and its quotas, which count file data without holes.</summary>
internal sealed class Space(long? capacity, PatientStore store, FileView view, WriteBackCache cache, Flusher flusher)
{
    // A bucket has no size, but df needs one.
    private const long UnlimitedBytes = 1L << 50;

    // Nor has a volume a limit on files. A count beyond 32 bits would make statfs fail in 32-bit programs.
    private const long UnlimitedFiles = int.MaxValue;
    private const long FewestFreeFiles = 1 << 20;

    private long setAside;

    public QuotaEdges Edges { get; } = new(view);

    public QuotaRoom Room { get; } = new(view, cache);

    public SpaceUsage Usage
    {
        get
        {
            var files = view.Tables.Counters[Counter.Files];
            var freeFiles = Math.Max(UnlimitedFiles - files, FewestFreeFiles);
            return new SpaceUsage(capacity ?? (UnlimitedBytes + Used), Free, files + freeFiles, freeFiles);
        }
    }

    /// <summary>While this holds, calls that add anything are refused, to leave the log room for deletions.</summary>
    public bool IsBucketFull => store.IsFull;

    public long Free => IsBucketFull ? 0 : FreeCapacity;

    /// <summary>The status of a call that does not fit. While splices are worked off, space may yet come.</summary>
    public FileStatus Shortage =>
        capacity is null || IsBucketFull || view.Tables.Splices.IsEmpty ? FileStatus.NoSpace : FileStatus.Busy;

    private long FreeCapacity => capacity is { } limit ? Math.Max(0, limit - Used) : UnlimitedBytes;

    // Dirty data counts even where it will replace other data, so this errs on the high side until it is published.
    private long Used => view.Tables.Counters[Counter.UsedBytes] + flusher.DirtyBytes + SetAside;

    private long SetAside => view.Tables.Splices.IsEmpty ? 0 : setAside;

    /// <summary>What <c>df</c> shows at a file: the size of the tightest quota, and the room that all leave.</summary>
    public SpaceUsage UsageAt(FileId id)
    {
        var (whole, file) = (Usage, view.Tables.Quotas.IsEmpty ? null : view.Find(id));
        if (file is null)
        {
            return whole;
        }

        var quota = file.IsDirectory ? Edges.Inside(file) : Edges.Of(file.Id);
        var (limits, free) = (view.Tables.Quotas.Limiting(quota).Select(one => one.Limit).ToList(), Room.Free(quota));
        return new(
            limits.Select(limit => limit.Bytes).Append(whole.TotalBytes).Min(),
            Math.Min(whole.FreeBytes, free.Bytes),
            limits.Select(limit => limit.Files).Append(whole.TotalFiles).Min(),
            Math.Min(whole.FreeFiles, free.Files));
    }

    /// <summary>The most that a file may grow by.</summary>
    public long FreeFor(Inode file) => Math.Min(Free, Room.Free(Edges.Of(file.Id)).Bytes);

    /// <summary>The status of a call whose bytes are more than <see cref="FreeFor"/>.</summary>
    public FileStatus ShortageOf(long bytes) => bytes > Free ? Shortage : Room.Shortage;

    /// <summary>Keeps room for a clone whose extents are still to be copied, until no splice is left.</summary>
    public void SetAsideForClone(InodeId target, long bytes)
    {
        if (capacity is not null && view.Tables.Splices.Borrows(target))
        {
            setAside += bytes;
        }
    }

    public void SplicesEnded() => setAside = 0;

    /// <summary>Whether there is room for a write, which needs no capacity for the bytes that it replaces.</summary>
    public bool Fits(Inode file, long offset, int length) =>
        !IsBucketFull && (length <= Free || length - Replaced(file, offset, offset + length) <= Free);

    private long Replaced(Inode file, long start, long end)
    {
        var stored = view.Tables.Map.Within(file.Id, start, end).Sum(extent => (long)extent.Length);
        var dirty = view.Dirty(file.Id)?.Covered(start, end).Sum(range => range.End - range.Start) ?? 0;
        return Math.Max(stored, dirty);
    }
}
