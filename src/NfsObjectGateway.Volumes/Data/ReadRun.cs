using System.Numerics;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>One stream of reads in order.</summary>
internal sealed class ReadRun : IReadPattern
{
    // A client's parallel reads arrive shuffled, so "in order" has some slack.
    private const int SlackInReads = 8;

    // How far to fetch ahead, as a multiple of what has been read. Many readers want only the head of a file.
    private const int FirstGrowth = 8;
    private const int LaterGrowth = 16;

    // Beyond a quarter of the window it grows more slowly, or far data would take the link from what is needed next.
    private const int LastGrowth = 2;

    private long next;
    private long bytes;
    private long reads;
    private long fetchedTo;

    public ReadRun() => Place = new(this);

    /// <summary>Its place among the runs that are being read.</summary>
    public LinkedListNode<ReadRun> Place { get; }

    /// <summary>The timestamp of its last read.</summary>
    public long LastRead { get; set; }

    public void StartAt(long offset) => (next, bytes, reads, fetchedTo) = (offset, 0, 0, offset);

    /// <summary>Takes a read as its own if it is near enough. A short run must not claim random reads.</summary>
    public bool TryContinue(long offset, int length)
    {
        var slack = Math.Min(bytes, (long)SlackInReads * length);
        if (offset < next - slack || offset > next + Math.Max(slack, length))
        {
            return false;
        }

        next = Math.Max(next, offset + length);
        bytes += length;
        reads++;
        return true;
    }

    public List<FileRange> Predict(long fileSize, long window)
    {
        var growth = reads == 1 ? FirstGrowth : LaterGrowth;
        var start = Math.Max(fetchedTo, next);
        var ahead = Math.Min(bytes * growth, Math.Max(window / 4, bytes * LastGrowth));
        var wantedTo = next + Math.Min(Math.Min(ahead, window), fileSize - next);
        if (bytes < 2 * Chunk.FrameSize || wantedTo <= start)
        {
            return [];
        }

        // Whole steps make few and large requests. They grow with the run, so a short one wastes little.
        var step = (long)BitOperations.RoundUpToPowerOf2((ulong)Math.Min(bytes * 4, window / 2));
        step = Math.Min(step, IReadPattern.LargestStep);
        fetchedTo = wantedTo + Math.Min(step - 1 - ((wantedTo - 1) % step), fileSize - wantedTo);
        return [new FileRange(start, fetchedTo)];
    }

    public void FellShortAt(long offset) => fetchedTo = Math.Min(fetchedTo, offset);
}
