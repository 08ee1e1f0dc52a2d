using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>READ: dirty data, inline data and holes are filled in under the lock, and chunks after it.</summary>
internal sealed class Reading(
    VolumeLock gate, FileView view, ChunkReader reader, ReadAhead readAhead, Reading.Refresh refresh)
{
    private const int ParallelPieces = 32;

    /// <summary>
    /// Makes sure that the metadata is not behind the bucket, where another gateway's collection looks like damage.
    /// </summary>
    internal delegate ValueTask<bool> Refresh(CancellationToken cancellation);

    /// <summary>How often a call found data or metadata of a file damaged or missing.</summary>
    public long Failures => view.Faults.Count;

    public async ValueTask<ReadResult> ReadAsync(
        Caller caller, FilePosition at, Memory<byte> destination, CancellationToken cancellation)
    {
        Piece? damaged = null;
        while (true)
        {
            var pieces = new List<Piece>(1);
            var (result, ahead) = gate.Read(
                new Request(this, caller, at, destination.Span, pieces),
                static request => request.Plan(),
                busy: (new ReadResult(FileStatus.Busy), null));
            if (result.Status != FileStatus.Ok)
            {
                return result;
            }

            if (damaged is { } again && pieces.Contains(again))
            {
                return new ReadResult(view.Faults.InChunk(at.File.Inode, again.Extent), result.File);
            }

            KeepMisses(pieces, (long)at.Offset, destination.Span);
            var fetching = pieces.Count == 0 ? null : FetchAsync(pieces, (long)at.Offset, destination, cancellation);
            if (ahead is not null)
            {
                readAhead.Fetch(ahead);
            }

            (var status, damaged) = fetching is null ? default : await fetching;
            if (status != FileStatus.Damaged)
            {
                return status == FileStatus.Ok ? result : new ReadResult(status, result.File);
            }

            // The chunk may have been replaced and collected since the plan, so the extent is looked up again.
            if (!await refresh(cancellation))
            {
                return new ReadResult(FileStatus.Busy, result.File);
            }
        }
    }

    private (ReadResult Result, ReadAhead.Plan? Ahead) Plan(
        in Caller caller, FilePosition at, Span<byte> destination, List<Piece> pieces)
    {
        pieces.Clear();
        if (view.Find(at.File) is not { } file)
        {
            return (new(FileStatus.Stale), null);
        }

        var status = view.CheckRead(caller, file);
        if (status != FileStatus.Ok || at.Offset >= (ulong)file.Size)
        {
            return (new(status, file, AtEnd: status == FileStatus.Ok), null);
        }

        var offset = (long)at.Offset;
        var count = (int)Math.Min(destination.Length, file.Size - offset);
        if (!TryFill(file.Id, offset, destination[..count], pieces))
        {
            return (new(view.Faults.InMetadata(file.Id, "an extent overlaps another or names no data"), file), null);
        }

        return (new(status, file, count, offset + count == file.Size), readAhead.Note(file, offset, count));
    }

    /// <returns>False if the file's extents make no sense.</returns>
    private bool TryFill(InodeId inode, long offset, Span<byte> destination, List<Piece> pieces)
    {
        var done = 0;
        if (view.Dirty(inode) is { } dirty)
        {
            dirty.CopyTo(offset, destination);
            foreach (var (start, end) in dirty.Covered(offset, offset + destination.Length))
            {
                if (!TryFillStored(inode, offset + done, destination[done..(int)(start - offset)], pieces))
                {
                    return false;
                }

                done = (int)(end - offset);
            }
        }

        return TryFillStored(inode, offset + done, destination[done..], pieces);
    }

    private bool TryFillStored(InodeId inode, long offset, Span<byte> destination, List<Piece> pieces)
    {
        if (destination.IsEmpty)
        {
            return true;
        }

        var (done, end) = (0, offset + destination.Length);
        foreach (var whole in view.Tables.Map.Overlapping(inode, offset, end))
        {
            var extent = whole.Clip(offset, end);
            var start = (int)(extent.Offset - offset);
            if (start < done || !TryLocate(extent, destination.Slice(start, extent.Length), pieces))
            {
                return false;
            }

            destination[done..start].Clear();
            done = start + extent.Length;
        }

        destination[done..].Clear();
        return true;
    }

    /// <summary>Copies inline data at once, and leaves a piece for data that is in a chunk.</summary>
    private bool TryLocate(Extent extent, Span<byte> destination, List<Piece> pieces)
    {
        if (extent.Chunk.IsInline)
        {
            return view.Tables.Inlines.TryRead(extent.Chunk, extent.ChunkOffset, destination);
        }

        if (view.Tables.Chunks.Holding(extent) is not { } chunk)
        {
            return false;
        }

        pieces.Add(new Piece(chunk, extent));
        return true;
    }

    private void KeepMisses(List<Piece> pieces, long offset, Span<byte> destination)
    {
        var misses = 0;
        for (var i = 0; i < pieces.Count; i++)
        {
            var (chunk, extent) = pieces[i];
            var target = destination.Slice((int)(extent.Offset - offset), extent.Length);
            if (!reader.TryReadCached(chunk, extent.ChunkOffset, target))
            {
                pieces[misses++] = pieces[i];
            }
        }

        pieces.RemoveRange(misses, pieces.Count - misses);
    }

    private async Task<(FileStatus Status, Piece? Failed)> FetchAsync(
        List<Piece> pieces, long offset, Memory<byte> destination, CancellationToken cancellation)
    {
        var index = 0;
        var fetches = Pipeline.Map(pieces, ParallelPieces, piece => reader.ReadAsync(
            piece.Chunk,
            piece.Extent.ChunkOffset,
            destination.Slice((int)(piece.Extent.Offset - offset), piece.Extent.Length),
            cancellation));
        await foreach (var status in fetches)
        {
            if (status != FileStatus.Ok)
            {
                return (status, pieces[index]);
            }

            index++;
        }

        return default;
    }

    /// <summary>Carries a read's arguments into the lock, which a closure cannot do with a span.</summary>
    private readonly ref struct Request(
        Reading owner, Caller caller, FilePosition at, Span<byte> destination, List<Piece> pieces)
    {
        private readonly Span<byte> destination = destination;

        public (ReadResult Result, ReadAhead.Plan? Ahead) Plan() => owner.Plan(caller, at, destination, pieces);
    }

    /// <summary>Part of a read that a chunk holds.</summary>
    private readonly record struct Piece(Chunk Chunk, Extent Extent)
    {
        // The chunk's record may have been read twice.
        public bool Equals(Piece other) => Extent == other.Extent;

        public override int GetHashCode() => Extent.GetHashCode();
    }
}
