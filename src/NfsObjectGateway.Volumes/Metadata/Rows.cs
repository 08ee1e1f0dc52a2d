using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>A run of a file's bytes, and where they are stored.</summary>
internal readonly record struct Extent(long Offset, int Length, ChunkId Chunk, int ChunkOffset)
{
    public long End => Offset + Length;

    /// <summary>The part inside a range of the file, which must overlap it.</summary>
    public Extent Clip(long start, long end)
    {
        var skipped = (int)Math.Max(0, start - Offset);
        return new(Offset + skipped, (int)(Math.Min(End, end) - Offset) - skipped, Chunk, ChunkOffset + skipped);
    }
}

internal readonly record struct FileExtent(InodeId Inode, Extent Extent);

/// <summary>An object of file data in the bucket.</summary>
/// <param name="Length">Its plain bytes.</param>
/// <param name="FrameEnds">Where each frame ends in the object.</param>
internal sealed record Chunk(ChunkId Id, int Length, int[] FrameEnds)
{
    public const int FrameSize = 64 << 10;
    public const int LargestLength = 8 << 20;

    /// <summary>Set if it is no object of the volume, but a range of an original.</summary>
    public OriginalPiece? Piece { get; init; }

    public int StoredLength => FrameEnds[^1];

    public static int FramesIn(int length) => (length + FrameSize - 1) / FrameSize;

    public int FrameStart(int frame) => frame == 0 ? VolumeBucket.HeaderSize : FrameEnds[frame - 1];

    /// <summary>Where a frame begins among the plain bytes, or for one past the last, where they end.</summary>
    public int PlainStart(int frame) => Math.Min(frame * FrameSize, Length);

    public bool IsWellFormed()
    {
        if (Length is <= 0 or > LargestLength || FrameEnds.Length != FramesIn(Length))
        {
            return false;
        }

        for (var frame = 0; frame < FrameEnds.Length; frame++)
        {
            if (FrameEnds[frame] - FrameStart(frame) is <= 0 or > FrameSize + Frame.MostOverhead)
            {
                return false;
            }
        }

        return true;
    }
}

/// <summary>A named point that stays restorable.</summary>
/// <param name="LastChange">The number of its last change set.</param>
internal sealed record Snapshot(string Name, CheckpointId Checkpoint, long LastChange, Timestamp Time)
{
    public SnapshotKey Key => SnapshotKey.Of(Checkpoint.Value);

    public static Snapshot Read(BinaryReader reader) =>
        new(reader.Text(), new(reader.Number()), reader.Number(), new(reader.Number()));

    public void Write(BinaryWriter writer)
    {
        writer.Text(Name);
        writer.Numbers(Checkpoint.Value, LastChange, Time.Value);
    }
}
