using System.Runtime.InteropServices;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>The bytes of one WRITE. They never change, and go back to the pool with the last reference.</summary>
internal sealed class WriteBuffer(byte[] array, long since, Action<byte[]> free)
{
    private int references = 1;

    public byte[] Array => array;

    /// <summary>The timestamp of the write.</summary>
    public long Since => since;

    public void Retain() => references++;

    public void Release()
    {
        references--;
        if (references == 0)
        {
            free(array);
        }
    }
}

/// <summary>A run of dirty bytes of a file.</summary>
/// <param name="Start">Where they begin in the buffer.</param>
/// <param name="ChunkOffset">Once they are being flushed, where they go.</param>
internal readonly record struct Segment(long Offset, int Length, WriteBuffer Buffer, int Start, int ChunkOffset = 0)
{
    public long End => Offset + Length;

    public ReadOnlyMemory<byte> Bytes => Buffer.Array.AsMemory(Start, Length);

    /// <summary>The part inside a range of the file, which must overlap it.</summary>
    public Segment Clip(long start, long end)
    {
        var skipped = (int)Math.Max(0, start - Offset);
        var length = (int)(Math.Min(End, end) - Offset) - skipped;
        return new(Offset + skipped, length, Buffer, Start + skipped, ChunkOffset + skipped);
    }
}

/// <summary>Segments in file order that do not overlap. Each holds a reference to its buffer.</summary>
internal sealed class SegmentMap
{
    private readonly List<Segment> segments = [];

    public long Bytes { get; private set; }

    public bool IsEmpty => segments.Count == 0;

    public ReadOnlySpan<Segment> All => CollectionsMarshal.AsSpan(segments);

    public ReadOnlySpan<Segment> Overlapping(long start, long end)
    {
        var first = FirstEndingAfter(start);
        var last = first;
        while (last < segments.Count && segments[last].Offset < end)
        {
            last++;
        }

        return All[first..last];
    }

    /// <summary>Adds a segment in place of the bytes that it covers.</summary>
    public void Put(Segment segment)
    {
        segment.Buffer.Retain();
        Remove(segment.Offset, segment.End);
        segments.Insert(FirstEndingAfter(segment.Offset), segment);
        Bytes += segment.Length;
    }

    public void Remove(long start, long end)
    {
        var index = FirstEndingAfter(start);
        var covered = Overlapping(start, end);
        if (covered.IsEmpty)
        {
            return;
        }

        var (first, last, count) = (covered[0], covered[^1], covered.Length);
        Segment? before = first.Offset < start ? first.Clip(first.Offset, start) : null;
        Segment? after = last.End > end ? last.Clip(end, last.End) : null;
        before?.Buffer.Retain();
        after?.Buffer.Retain();
        foreach (var segment in covered)
        {
            Bytes -= segment.Clip(start, end).Length;
            segment.Buffer.Release();
        }

        segments.RemoveRange(index, count);
        if (after is { } tail)
        {
            segments.Insert(index, tail);
        }

        if (before is { } head)
        {
            segments.Insert(index, head);
        }
    }

    public void Clear() => Remove(0, long.MaxValue);

    /// <summary>Whether the lowest bytes, as many as given, have no gap between them.</summary>
    public bool BeginsWithRunOf(int length)
    {
        for (var i = 0; i < segments.Count && (i == 0 || segments[i].Offset == segments[i - 1].End); i++)
        {
            if (segments[i].End - segments[0].Offset >= length)
            {
                return true;
            }
        }

        return false;
    }

    private int FirstEndingAfter(long offset)
    {
        var (low, high) = (0, segments.Count);
        while (low < high)
        {
            var middle = (low + high) / 2;
            if (segments[middle].End > offset)
            {
                high = middle;
            }
            else
            {
                low = middle + 1;
            }
        }

        return low;
    }
}
