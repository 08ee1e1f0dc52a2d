using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>How much of a tree's data is in the read cache, of all that it has in the store.</summary>
internal readonly record struct Warmth(long Cached, long Total);

/// <summary>Fills the read cache with a tree. Clients may change the tree meanwhile.</summary>
internal sealed class Warmer(
    VolumeOptions options, FileSystem files, VolumeLock gate, FileView view, ChunkReader reader)
{
    /// <summary>Small files lie side by side in chunks, and so many of them are joined into few requests.</summary>
    private const int PiecesInBatch = 4096;

    /// <summary>Half of what read-ahead may have under way, so that clients keep their share of the fetches.</summary>
    private int ParallelFetches =>
        (int)Math.Max(options.Budget.ReadAheadBytes / 2 / ChunkReader.LongestFetch, 2);

    /// <summary>Fetches all that the cache lacks of a file, or of a directory and what lies below it.</summary>
    /// <returns>What the cache holds in the end.</returns>
    /// <exception cref="VolumeException">The tree is too large for the cache, or is a link.</exception>
    public async Task<Warmth> RunAsync(Inode top, Action<Warmth> progress, CancellationToken cancellation)
    {
        if (top.Type == FileType.SymbolicLink)
        {
            throw new VolumeException("That is a symbolic link. Give the path in the volume that it leads to.");
        }

        var (done, total) = (0L, AddUp(top, cancellation));
        progress(new(done, total));
        var pieces = Pieces(top, cancellation).Chunk(PiecesInBatch).SelectMany(batch => ReadAhead.Joined([.. batch]));
        await foreach (var length in Pipeline.Map(pieces, ParallelFetches, piece => FetchAsync(piece, cancellation)))
        {
            done = Math.Min(done + length, total);
            progress(new(done, total));
        }

        return Measure(top, cancellation);
    }

    private long AddUp(Inode top, CancellationToken cancellation)
    {
        // Clones share their chunks, and no chunk takes more room than its length.
        var roomByChunk = new Dictionary<ChunkId, int>();
        var (total, room) = (0L, 0L);
        foreach (var piece in Pieces(top, cancellation))
        {
            var counted = roomByChunk.GetValueOrDefault(piece.Chunk.Id);
            var more = Math.Min(piece.Length, piece.Chunk.Length - counted);
            roomByChunk[piece.Chunk.Id] = counted + more;
            (total, room) = (total + piece.Length, room + more);
            if (room > reader.WarmLimit)
            {
                throw new VolumeException(
                    $"That is more than the {reader.WarmLimit >> 20:N0} MiB that the cache can keep warm, which is "
                    + "four fifths of its size. Warm a part of it, or raise cache-size.");
            }
        }

        return total;
    }

    private async Task<int> FetchAsync(ReadAhead.Piece piece, CancellationToken cancellation)
    {
        await reader.WarmAsync(piece.Chunk, piece.Start, piece.Length, cancellation);
        return piece.Length;
    }

    private Warmth Measure(Inode top, CancellationToken cancellation)
    {
        var (cached, total) = (0L, 0L);
        foreach (var piece in Pieces(top, cancellation))
        {
            total += piece.Length;
            cached += reader.IsCached(piece.Chunk, piece.Start, piece.Length) ? piece.Length : 0;
        }

        return new(cached, total);
    }

    private IEnumerable<ReadAhead.Piece> Pieces(Inode top, CancellationToken cancellation)
    {
        foreach (var file in FilesBelow(top, cancellation))
        {
            for (long? next = 0; next is { } offset;)
            {
                cancellation.ThrowIfCancellationRequested();
                (var pieces, next) = gate.Run(() => Locate(file, offset));
                foreach (var piece in pieces)
                {
                    yield return piece;
                }
            }
        }
    }

    /// <returns>With the offset to go on from, or null at the file's end.</returns>
    private (List<ReadAhead.Piece> Pieces, long? Next) Locate(Inode file, long offset)
    {
        var most = options.Tuning.ExtentsInStep;
        var extents = view.Tables.Map.Overlapping(file.Id, offset, long.MaxValue, most);
        var pieces = new List<ReadAhead.Piece>();
        foreach (var extent in extents)
        {
            ReadAhead.AddPiece(pieces, view.Tables, extent);
        }

        return (pieces, extents.Count < most ? null : extents[^1].End);
    }

    private IEnumerable<Inode> FilesBelow(Inode top, CancellationToken cancellation)
    {
        var seen = new HashSet<InodeId>();
        var waiting = new Stack<IEnumerator<Inode>>([Enumerable.Repeat(top, 1).GetEnumerator()]);
        while (waiting.TryPeek(out var rest))
        {
            cancellation.ThrowIfCancellationRequested();
            if (!rest.MoveNext())
            {
                waiting.Pop().Dispose();
                continue;
            }

            var file = rest.Current;
            if (file.Links > 1 && !seen.Add(file.Id))
            {
                continue;
            }

            if (file.IsDirectory)
            {
                waiting.Push(files.ListAll(file.File, PassOverRemoved).Select(entry => entry.File).GetEnumerator());
            }
            else if (file.Used > 0)
            {
                yield return file;
            }
        }
    }

    private static void PassOverRemoved(FileStatus status)
    {
        if (status != FileStatus.Stale)
        {
            throw new VolumeException($"A directory cannot be listed ({status}). See 'nfs-gateway status'.");
        }
    }
}
