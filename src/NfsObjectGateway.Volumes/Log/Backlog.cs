using System.Globalization;
using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>A spare copy of each change set, until both SQLite and the bucket hold it.</summary>
/// <remarks>
/// Without it, one damaged place could cost acknowledged changes: a frame of SQLite's write-ahead log takes all later
/// ones with it, and a commit may be only in the newest log object. It is written before a change is acknowledged, but
/// never synced, and a write that fails is left out. So it costs no wait, and no promise rests on it alone.
/// </remarks>
internal sealed class Backlog(string database) : IDisposable
{
    private const string Prefix = "backlog.";
    private const int SegmentSize = 1 << 20;

    // Guards the list, and is never held while writing.
    private readonly Lock pendingGate = new();
    private List<EncodedSet> pending = [];

    // Guards the fields below it.
    private readonly Lock fileGate = new();
    private readonly Queue<Segment> full = [];
    private BinaryWriter scratch = new(new MemoryStream());
    private Segment? current;
    private SafeFileHandle? file;
    private LogPosition position;

    /// <summary>Gives the newest position, and the sets in order. They may have gaps and repeats.</summary>
    public static (LogPosition Position, List<EncodedSet> Sets) Read(string database) => RedoGroup.Merge([
        .. Files(database).SelectMany(path => RedoGroup.ReadRecords(ReadOrSkip(path), 0, path)),
    ]);

    /// <summary>Deletes it for good, before the numbers of sets that could not be applied are used again.</summary>
    public static void Discard(string database)
    {
        Files(database).ForEach(File.Delete);
        Posix.SyncDirectory(Path.GetDirectoryName(database)!);
    }

    public void Add(EncodedSet encoded)
    {
        lock (pendingGate)
        {
            pending.Add(encoded);
        }
    }

    /// <summary>Writes the sets that were added.</summary>
    /// <param name="shipped">How far the log has got.</param>
    /// <param name="inDatabase">The last set that is durable in SQLite.</param>
    public void Write(LogPosition shipped, long inDatabase)
    {
        lock (fileGate)
        {
            var sets = TakePending();
            if (sets.Count == 0 && shipped.Sequence <= position.Sequence)
            {
                return;
            }

            position = shipped.Sequence > position.Sequence ? shipped : position;
            try
            {
                Append(sets);
                DeleteUpTo(Math.Min(position.LastChange, inDatabase));
            }
            catch (IOException)
            {
                // A full disk leaves a gap in the copy.
            }
        }
    }

    public void Dispose()
    {
        lock (fileGate)
        {
            file?.Dispose();
            scratch.Dispose();
        }
    }

    private static List<string> Files(string database) =>
        [.. Directory.GetFiles(Path.GetDirectoryName(database)!, $"{Prefix}*").Order(StringComparer.Ordinal)];

    private static byte[] ReadOrSkip(string path)
    {
        try
        {
            return File.ReadAllBytes(path);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }

    private static long NumberOf(string path) =>
        long.TryParse(Path.GetFileName(path)[Prefix.Length..], CultureInfo.InvariantCulture, out var number)
            ? number
            : 0;

    private List<EncodedSet> TakePending()
    {
        lock (pendingGate)
        {
            var sets = pending;
            pending = [];
            return sets;
        }
    }

    private void Append(List<EncodedSet> sets)
    {
        var segment = current is { Length: < SegmentSize } ? current : BeginSegment();
        var record = new RedoGroup(position, sets.ConvertAll(encoded => encoded.Bytes)).ToRecord(scratch, 0);
        RandomAccess.Write(file!, record.Span, segment.Length);
        segment.Length += record.Length;
        segment.LastChange = sets is [.., var last] ? last.Set.Number : segment.LastChange;
        if (record.Length > SegmentSize)
        {
            scratch = new(new MemoryStream());
        }
    }

    private Segment BeginSegment()
    {
        // The first write of a run has the whole outbox, so nothing in the segments of earlier runs is needed after it.
        List<Segment> before = current is null ? Files(database).ConvertAll(path => new Segment(path)) : [current];
        var number = before.Select(segment => NumberOf(segment.Path)).DefaultIfEmpty().Max() + 1;
        var next = new Segment(Path.Combine(Path.GetDirectoryName(database)!, $"{Prefix}{number:D12}"));
        var opened = LocalDisk.OpenPrivate(next.Path, FileMode.Create);
        file?.Dispose();
        before.ForEach(full.Enqueue);
        file = opened;
        return current = next;
    }

    private void DeleteUpTo(long change)
    {
        while (full.TryPeek(out var oldest) && oldest.LastChange <= change)
        {
            File.Delete(oldest.Path);
            full.Dequeue();
        }
    }

    private sealed class Segment(string path)
    {
        public string Path => path;

        public long Length { get; set; }

        public long LastChange { get; set; }
    }
}
