using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The volume's capacity, which counts file data without holes. Use it under the volume's lock.</summary>
internal sealed class Space(VolumeOptions options, Tables tables, FileView view, Flusher flusher)
{
    // A bucket has no size, but df needs one.
    private const long UnlimitedBytes = 1L << 50;
    private const long UnlimitedFiles = 1L << 32;

    public SpaceUsage Usage
    {
        get
        {
            var total = options.Capacity ?? (UnlimitedBytes + Used);
            var files = tables.Counters[Counter.Files];
            return new SpaceUsage(total, Math.Max(0, total - Used), UnlimitedFiles + files, UnlimitedFiles);
        }
    }

    // Dirty data counts even where it will replace other data, so this errs on the high side until it is published.
    private long Used => tables.Counters[Counter.UsedBytes] + flusher.DirtyBytes;

    /// <summary>Whether a range of a file can be made to hold so many bytes of data.</summary>
    public bool Fits(Inode file, long start, long end, long bytes)
    {
        if (options.Capacity is not { } capacity || bytes <= capacity - Used)
        {
            return true;
        }

        var stored = tables.Extents.Within(file.Id, start, end).Sum(extent => (long)extent.Length);
        var dirty = view.Dirty(file.Id)?.Covered(start, end).Sum(range => range.End - range.Start) ?? 0;
        return bytes - Math.Max(stored, dirty) <= Math.Max(0, capacity - Used);
    }
}
