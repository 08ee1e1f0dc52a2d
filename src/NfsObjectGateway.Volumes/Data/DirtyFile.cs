namespace NfsObjectGateway.Volumes.Data;

/// <summary>A file with written data that is not published yet.</summary>
/// <remarks>
/// Its data is in layers: the extents, then each flush in the order it began, then what is pending. A later write
/// only hides a flushing one, so a commit gets its bytes out however busy the file is.
/// </remarks>
internal sealed class DirtyFile(Inode visible)
{
    /// <summary>The attributes that clients see. The stored inode lags behind them.</summary>
    public Inode Visible { get; set; } = visible;

    public SegmentMap Pending { get; } = new();

    /// <summary>The timestamp of the oldest write that is pending, or that a pending one replaced.</summary>
    public long PendingSince { get; set; }

    /// <summary>The file's place among those that have pending data.</summary>
    public LinkedListNode<DirtyFile>? Waiting { get; set; }

    public List<FlushPart> Flushing { get; } = [];

    public bool IsClean => Pending.IsEmpty && Flushing.TrueForAll(part => part.Segments.IsEmpty);

    /// <summary>The layers above the extents, lowest first.</summary>
    public IEnumerable<SegmentMap> Layers => Flushing.Select(part => part.Segments).Append(Pending);

    /// <summary>The inode to store when published data reaches up to a size.</summary>
    /// <remarks>
    /// While some data is left out, the ctime and the change attribute are one short of those that clients see. So
    /// after a crash, or on a replica, nobody takes that state and the whole one for the same.
    /// </remarks>
    public Inode ToStore(long size) => IsClean
        ? Visible
        : Visible with { Size = size, Ctime = new(Visible.Ctime.Value - 1), Change = Visible.Change - 1 };

    /// <summary>Gives the ranges, in order and apart, that dirty data covers within a range.</summary>
    public List<(long Start, long End)> Covered(long start, long end)
    {
        var ranges = new List<(long Start, long End)>();
        foreach (var layer in Layers)
        {
            foreach (var segment in layer.Overlapping(start, end))
            {
                ranges.Add((Math.Max(segment.Offset, start), Math.Min(segment.End, end)));
            }
        }

        ranges.Sort();
        var merged = new List<(long Start, long End)>();
        foreach (var range in ranges)
        {
            if (merged.Count > 0 && merged[^1].End >= range.Start)
            {
                merged[^1] = (merged[^1].Start, Math.Max(merged[^1].End, range.End));
            }
            else
            {
                merged.Add(range);
            }
        }

        return merged;
    }

    /// <summary>Copies the dirty bytes of a range, and leaves the rest of the destination alone.</summary>
    public void CopyTo(long offset, Span<byte> destination)
    {
        var end = offset + destination.Length;
        foreach (var layer in Layers)
        {
            foreach (var segment in layer.Overlapping(offset, end))
            {
                var piece = segment.Clip(offset, end);
                piece.Bytes.Span.CopyTo(destination[(int)(piece.Offset - offset)..]);
            }
        }
    }
}

/// <summary>One file's share of a flush.</summary>
/// <param name="Segments">What a truncation has not taken away since the flush began.</param>
internal sealed record FlushPart(Flush Flush, DirtyFile File, SegmentMap Segments);

/// <summary>Dirty data on its way to becoming one chunk, or one piece of inline data.</summary>
internal sealed class Flush
{
    /// <summary>The bytes in chunk order. The flush holds a reference to each buffer.</summary>
    public List<Segment> Content { get; } = [];

    public List<FlushPart> Parts { get; } = [];

    public int Length { get; private set; }

    public long Since { get; private set; } = long.MaxValue;

    public bool IsPublished { get; set; }

    /// <summary>Whether every earlier flush of its files is published.</summary>
    public bool IsNext => Parts.TrueForAll(part => part.File.Flushing[0].Flush == this);

    /// <summary>Moves a file's lowest pending bytes here, until the flush has the given length.</summary>
    /// <remarks>
    /// Taking the lowest leaves nothing older below them, so publishing may raise the size to their end.
    /// </remarks>
    public void Take(DirtyFile file, int limit)
    {
        var part = new FlushPart(this, file, new SegmentMap());
        foreach (var pending in file.Pending.All)
        {
            if (Length == limit)
            {
                break;
            }

            var segment = pending with { Length = Math.Min(pending.Length, limit - Length), ChunkOffset = Length };
            segment.Buffer.Retain();
            Content.Add(segment);
            part.Segments.Put(segment);
            Length += segment.Length;
        }

        Since = Math.Min(Since, file.PendingSince);
        file.Pending.Remove(0, Content[^1].End);
        file.Flushing.Add(part);
        Parts.Add(part);
    }
}
