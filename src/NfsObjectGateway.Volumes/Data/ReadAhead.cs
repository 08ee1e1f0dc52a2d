using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Notices files that are read in order, and fetches ahead of their readers.</summary>
internal sealed class ReadAhead(VolumeOptions options, VolumeLock gate, Tables tables, ChunkReader reader)
{
    private const int Step = 4 << 20;
    private const int MostExtents = 64;

    // A client's parallel reads arrive shuffled, so "in order" has some slack.
    private const int SlackInReads = 8;

    private readonly RecentCache<long, Run> runs = new(1024);
    private readonly long largestWindow = Math.Min(options.Memory / 8, options.CacheSize / 4);

    /// <summary>Notes a read.</summary>
    /// <returns>What to pass to <see cref="Fetch"/> outside the lock, or null.</returns>
    public Plan? Note(Inode file, long offset, int length)
    {
        gate.AssertHeld();
        if (file.Size <= length || largestWindow < Step)
        {
            return null;
        }

        if (!runs.TryGet(file.Id.Value, out var run))
        {
            run = new Run();
            runs.Set(file.Id.Value, run);
        }

        var end = offset + length;
        if (Math.Abs(offset - run.Next) > (long)SlackInReads * length)
        {
            (run.Next, run.Bytes, run.FetchedTo) = (end, 0, end);
            return null;
        }

        run.Next = Math.Max(run.Next, end);
        run.Bytes += length;
        var start = Math.Max(run.FetchedTo, run.Next);
        var wanted = Math.Min(Math.Min(run.Bytes * 8, largestWindow), file.Size - run.Next) - (start - run.Next);
        if (run.Bytes < 2 * Chunk.FrameSize || wanted <= 0)
        {
            return null;
        }

        // Whole steps make few and large requests. They grow with the run, so a short one wastes little.
        var step = Math.Min(Step, (long)System.Numerics.BitOperations.RoundUpToPowerOf2((ulong)run.Bytes * 4));
        var stop = start + Math.Min(wanted + step - 1 - ((start + wanted - 1) % step), file.Size - start);
        var extents = tables.Map.Overlapping(file.Id, start, stop, MostExtents);
        run.FetchedTo = extents.Count == MostExtents ? extents[^1].End : stop;
        var plan = new Plan(run, []);
        foreach (var extent in extents)
        {
            if (!extent.Chunk.IsInline && tables.Chunks.Holding(extent) is { } chunk)
            {
                plan.Pieces.Add((chunk, extent.Clip(start, stop)));
            }
        }

        return plan;
    }

    public void Fetch(Plan plan)
    {
        foreach (var (chunk, extent) in plan.Pieces)
        {
            if (!reader.TryPrefetch(chunk, extent.ChunkOffset, extent.Length))
            {
                using (gate.Enter())
                {
                    plan.Run.FetchedTo = Math.Min(plan.Run.FetchedTo, extent.Offset);
                }

                return;
            }
        }
    }

    internal sealed record Plan(Run Run, List<(Chunk Chunk, Extent Extent)> Pieces);

    /// <summary>The reads in order that a file has had lately.</summary>
    internal sealed class Run
    {
        public long Next { get; set; }

        public long Bytes { get; set; }

        public long FetchedTo { get; set; }
    }
}
