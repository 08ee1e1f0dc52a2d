using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>READ: dirty data, inline data and holes are filled in under the lock, and chunks after it.</summary>
internal sealed class Reading(
    VolumeOptions options,
    VolumeEnvironment environment,
    Lifetime lifetime,
    VolumeLock gate,
    Tables tables,
    FileView view,
    ChunkReader reader,
    Reading.Refresh refresh)
{
    private const int ParallelPieces = 32;

    private readonly ReadAhead readAhead = new(options, gate, tables, reader);
    private long failures;

    /// <summary>
    /// Makes sure that the metadata is not behind the bucket, where another gateway's collection looks like damage.
    /// </summary>
    internal delegate ValueTask<bool> Refresh(CancellationToken cancellation);

    /// <summary>How many reads found their data damaged or missing.</summary>
    public long Failures => Volatile.Read(ref failures);

    public async ValueTask<ReadResult> ReadAsync(
        Caller caller, FilePosition at, Memory<byte> destination, CancellationToken cancellation)
    {
        Piece? damaged = null;
        while (true)
        {
            var pieces = new List<Piece>(1);
            var result = Plan(caller, at, destination.Span, pieces, out var ahead);
            if (damaged is { } again && pieces.Contains(again))
            {
                Interlocked.Increment(ref failures);
                environment.Logger.DataDamaged(
                    at.File.Inode.Value, again.Extent.Offset, Keys.Chunk(again.Extent.Chunk));
                return new ReadResult(FileStatus.Damaged, result.File);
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

    private ReadResult Plan(
        in Caller caller, FilePosition at, Span<byte> destination, List<Piece> pieces, out ReadAhead.Plan? ahead)
    {
        ahead = null;
        using (gate.Enter())
        {
            if (!gate.IsServing)
            {
                return new(FileStatus.Busy);
            }

            try
            {
                var file = view.Find(at.File);
                var status = file is null ? FileStatus.Stale : Attributes.CheckRead(caller, file);
                if (status != FileStatus.Ok || at.Offset >= (ulong)file!.Size)
                {
                    return new(status, file, AtEnd: status == FileStatus.Ok);
                }

                var offset = (long)at.Offset;
                var count = (int)Math.Min(destination.Length, file.Size - offset);
                Fill(file.Id, offset, destination[..count], pieces);
                ahead = readAhead.Note(file, offset, count);
                return new(status, file, count, offset + count == file.Size);
            }
            catch (MetadataException failure)
            {
                lifetime.Fail(failure);
                pieces.Clear();
                return new(FileStatus.Busy);
            }
        }
    }

    private void Fill(InodeId inode, long offset, Span<byte> destination, List<Piece> pieces)
    {
        var done = 0;
        if (view.Dirty(inode) is { } dirty)
        {
            dirty.CopyTo(offset, destination);
            foreach (var (start, end) in dirty.Covered(offset, offset + destination.Length))
            {
                FillStored(inode, offset + done, destination[done..(int)(start - offset)], pieces);
                done = (int)(end - offset);
            }
        }

        FillStored(inode, offset + done, destination[done..], pieces);
    }

    private void FillStored(InodeId inode, long offset, Span<byte> destination, List<Piece> pieces)
    {
        if (destination.IsEmpty)
        {
            return;
        }

        var (done, end) = (0, offset + destination.Length);
        foreach (var whole in tables.Extents.Overlapping(inode, offset, end))
        {
            var extent = whole.Clip(offset, end);
            var start = (int)(extent.Offset - offset);
            destination[done..start].Clear();
            done = start + extent.Length;
            if (extent.Chunk.IsInline)
            {
                tables.Inlines.Read(extent.Chunk, extent.ChunkOffset, destination[start..done]);
            }
            else
            {
                pieces.Add(new Piece(tables.Chunks.Get(extent.Chunk), extent));
            }
        }

        destination[done..].Clear();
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

    /// <summary>Part of a read that a chunk holds.</summary>
    private readonly record struct Piece(Chunk Chunk, Extent Extent)
    {
        // The chunk's record may have been read twice.
        public bool Equals(Piece other) => Extent == other.Extent;

        public override int GetHashCode() => Extent.GetHashCode();
    }
}
