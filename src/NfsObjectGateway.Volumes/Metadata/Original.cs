using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>An object that another program wrote, and that files read where it lies.</summary>
/// <remarks>
/// Extents name it in pieces, whose ids follow each other. It has no record among the chunks, and the keys that the
/// engine writes or deletes all lie under its own prefix. So nothing can change an original.
/// </remarks>
/// <param name="Source">The number of the import that it came with.</param>
/// <param name="Key">Relative to the source's prefix.</param>
internal sealed record Original(ChunkId First, long Source, string Key, string ETag, long Size, int PieceSize)
{
    public long Pieces => PiecesIn(Size, PieceSize);

    public ChunkId Last => new(First.Value + Pieces - 1);

    public PlainObject AsListed => new(Key, Size, ETag, default);

    public bool IsWellFormed =>
        Size > 0 && PieceSize is > 0 and <= Chunk.LargestLength && First.IsOriginal && Last.IsOriginal;

    public static long PiecesIn(long size, int pieceSize) => ((size - 1) / pieceSize) + 1;

    /// <summary>The extent of a piece in a file that is the whole object.</summary>
    public Extent ExtentOf(long piece) => new(
        piece * PieceSize, (int)Math.Min(PieceSize, Size - (piece * PieceSize)), new(First.Value + piece), 0);

    /// <summary>A piece, as readers and the cache take it. Its frames are its plain bytes.</summary>
    public Chunk ChunkOf(ChunkId id, PlainSource source)
    {
        var extent = ExtentOf(id.Value - First.Value);
        var frameEnds = Enumerable.Range(1, Chunk.FramesIn(extent.Length))
            .Select(frames => VolumeBucket.HeaderSize + Math.Min(frames * Chunk.FrameSize, extent.Length));
        return new(id, extent.Length, [.. frameEnds]) { Piece = new(source, this, extent.Offset) };
    }
}

/// <param name="Start">Its offset in the object.</param>
internal sealed record OriginalPiece(PlainSource Source, Original Original, long Start)
{
    public string Location => $"{Source.Location}/{Original.Key}";
}

/// <summary>What an import in place made of an object, so that the next run can tell what has changed.</summary>
/// <param name="Original">The first piece, or the default for an empty object.</param>
/// <param name="Version">Of the object.</param>
internal sealed record Imported(FileId File, ChunkId Original, long Version);
