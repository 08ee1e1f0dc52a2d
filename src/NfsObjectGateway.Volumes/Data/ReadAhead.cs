using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Notices patterns in the reads of each file, and fetches ahead of their readers.</summary>
internal sealed class ReadAhead(
    VolumeOptions options, TimeProvider time, VolumeLock gate, Tables tables, ChunkReader reader)
{
    // Fetching this much that nobody wants takes less time than another request.
    private const int WidestGapFetched = 4 * Chunk.FrameSize;

    private static readonly TimeSpan IdleRun = TimeSpan.FromSeconds(2);

    private readonly RecentCache<long, FileReads> files = new(1024);

    // The runs that are being read, the longest idle first.
    private readonly LinkedList<ReadRun> active = [];

    /// <summary>
    /// How far each reader may be ahead. All together stay within a quarter of the cache, which would otherwise drop
    /// their data before they came to it.
    /// </summary>
    private long Window => Math.Min(options.Budget.ReadAheadBytes, reader.CacheLimit / 4 / Math.Max(active.Count, 1));

    /// <summary>Notes a read.</summary>
    /// <returns>What to pass to <see cref="Fetch"/> outside the lock, or null.</returns>
    public Plan? Note(Inode file, long offset, int length)
    {
        gate.AssertHeld();
        if (file.Size <= length)
        {
            return null;
        }

        if (!files.TryGet(file.Id.Value, out var reads))
        {
            reads = new FileReads();
            files.Set(file.Id.Value, reads);
        }

        if (reads.Note(offset, length) is not { } pattern)
        {
            return null;
        }

        KeepActive(pattern as ReadRun, isAtEnd: offset + length == file.Size);
        var window = Window;
        return window < Chunk.FrameSize ? null : Locate(file.Id, pattern, pattern.Predict(file.Size, window));
    }

    public void Fetch(Plan plan)
    {
        foreach (var piece in Joined(plan.Pieces))
        {
            if (!reader.TryPrefetch(piece.Chunk, piece.Start, piece.Length))
            {
                using (gate.Enter())
                {
                    plan.Pattern.FellShortAt(piece.FileOffset);
                }

                return;
            }
        }
    }

    /// <summary>Joins the pieces that lie close in one chunk, as those of a file written at random do.</summary>
    /// <returns>The joined pieces, in the order in which they will be needed.</returns>
    public static IEnumerable<Piece> Joined(List<Piece> pieces)
    {
        var joined = new List<Piece>();
        foreach (var piece in pieces.OrderBy(piece => (piece.Chunk.Id.Value, piece.Start)))
        {
            if (joined is [.., var last]
                && last.Chunk.Id == piece.Chunk.Id
                && piece.Start - last.End <= WidestGapFetched)
            {
                var sooner = last.Rank < piece.Rank ? last : piece;
                joined[^1] = sooner with { Start = last.Start, End = Math.Max(last.End, piece.End) };
            }
            else
            {
                joined.Add(piece);
            }
        }

        return joined.OrderBy(piece => piece.Rank);
    }

    /// <summary>Adds the piece that holds an extent, unless its data is in the metadata.</summary>
    public static void AddPiece(List<Piece> pieces, Tables tables, Extent extent)
    {
        if (!extent.Chunk.IsInline && tables.Chunks.Holding(extent) is { } chunk)
        {
            var end = extent.ChunkOffset + extent.Length;
            pieces.Add(new Piece(chunk, extent.ChunkOffset, end, extent.Offset, pieces.Count));
        }
    }

    private void KeepActive(ReadRun? run, bool isAtEnd)
    {
        var now = time.GetTimestamp();
        run?.Place.List?.Remove(run.Place);
        if (run is not null && !isAtEnd)
        {
            run.LastRead = now;
            active.AddLast(run.Place);
        }

        while (active.First is { } oldest && time.GetElapsedTime(oldest.Value.LastRead, now) > IdleRun)
        {
            active.RemoveFirst();
        }
    }

    private Plan? Locate(InodeId inode, IReadPattern pattern, List<FileRange> ranges)
    {
        if (ranges.Count == 0)
        {
            return null;
        }

        var plan = new Plan(pattern, []);
        var extentsLeft = options.Tuning.ExtentsInStep;
        foreach (var (start, end) in ranges)
        {
            var extents = tables.Map.Overlapping(inode, start, end, extentsLeft);
            foreach (var extent in extents.Select(whole => whole.Clip(start, end)))
            {
                AddPiece(plan.Pieces, tables, extent);
            }

            extentsLeft -= extents.Count;
            if (extentsLeft <= 0)
            {
                pattern.FellShortAt(extents[^1].End);
                break;
            }
        }

        return plan;
    }

    internal sealed record Plan(IReadPattern Pattern, List<Piece> Pieces);

    /// <summary>A range of a chunk, and the offset in the file at which it is first needed.</summary>
    /// <param name="Rank">The lower, the sooner it is needed.</param>
    internal readonly record struct Piece(Chunk Chunk, int Start, int End, long FileOffset, int Rank)
    {
        public int Length => End - Start;
    }

    /// <summary>The recent reads of one file, which several clients or threads may be reading.</summary>
    private sealed class FileReads
    {
        private const int MostRuns = 16;

        private readonly ReadStride stride = new();

        // The most recent first. A read at the start of a file begins a run at once.
        private readonly List<ReadRun> runs = [new ReadRun()];

        /// <returns>The pattern that the read belongs to, if any.</returns>
        public IReadPattern? Note(long offset, int length)
        {
            var isStride = stride.Note(offset, length);
            for (var index = 0; index < runs.Count; index++)
            {
                if (runs[index].TryContinue(offset, length))
                {
                    return MoveToFront(index);
                }
            }

            if (runs.Count < MostRuns)
            {
                runs.Add(new ReadRun());
            }

            MoveToFront(runs.Count - 1).StartAt(offset + length);
            return isStride ? stride : null;
        }

        private ReadRun MoveToFront(int index)
        {
            var run = runs[index];
            runs.RemoveAt(index);
            runs.Insert(0, run);
            return run;
        }
    }
}
