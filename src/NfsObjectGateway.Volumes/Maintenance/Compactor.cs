using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Rewrites chunks that are sparse or tiny, and the parts of files that random writes have shredded.</summary>
internal sealed class Compactor(
    VolumeOptions options,
    VolumeEnvironment environment,
    Lifetime lifetime,
    VolumeLock gate,
    Tables tables,
    Relocator relocator)
{
    /// <summary>The most extents that one step looks at.</summary>
    public const int MostExtents = 16384;

    private const int Page = 256;
    private const int QuietIntervals = 2;
    private const int SmallExtent = 256 << 10;

    // Fewer tiny chunks or small extents than this are not worth a rewrite.
    private const int WorthJoining = 4;

    private readonly Tuning tuning = options.Tuning;
    private readonly RecentCache<long, ulong> tidyFiles = new(16384);
    private readonly RecentCache<long, bool> unreadable = new(1024);
    private bool wasInterrupted;

    public async Task RunAsync()
    {
        var (seen, idlePasses) = (0L, 0);
        while (true)
        {
            await lifetime.DelayAsync(tuning.MaintenanceInterval);

            // Once all has been quiet for long enough, a further pass over the same metadata finds nothing new.
            var now = gate.Run(() => tables.LastChange);
            (seen, idlePasses) = (now, now == seen && !wasInterrupted ? idlePasses + 1 : 0);
            wasInterrupted = false;
            if (idlePasses <= QuietIntervals)
            {
                // Files go first, because joining their extents empties many sparse chunks anyway.
                await JoinExtentsAsync();
                await CompactChunksAsync();
            }
        }
    }

    // Data that is being rewritten anyway would be moved in vain.
    private bool IsQuiet(Timestamp lastChange) =>
        (environment.Now.ToDateTime() - lastChange.ToDateTime()).Duration()
            >= tuning.MaintenanceInterval * QuietIntervals;

    private bool IsShredded(Inode file) =>
        IsQuiet(file.Ctime) && !(tidyFiles.TryGet(file.Id.Value, out var change) && change == file.Change);

    private async Task JoinExtentsAsync()
    {
        (long, InodeId) after = (tuning.ShreddedExtents, default);
        while (await NextPageAsync(() => tables.Inodes.Shredded(after, Page)) is [_, ..] files)
        {
            foreach (var file in files.Where(IsShredded))
            {
                await JoinExtentsAsync(file);
            }

            after = (files[^1].Extents, files[^1].Id);
        }
    }

    // A pause before each page keeps a long scan, of chunks that snapshots hold for instance, from crowding the lock.
    private async Task<List<T>> NextPageAsync<T>(Func<List<T>> read)
    {
        await lifetime.DelayAsync(tuning.MaintenanceInterval / 100);
        return gate.Run(read);
    }

    private async Task JoinExtentsAsync(Inode file)
    {
        var (batch, bytes, run) = (new List<FileExtent>(), 0L, 0);
        var previous = default(Extent);
        while (gate.Run(() => tables.Extents.Overlapping(file.Id, previous.End, long.MaxValue, 1024))
            is [_, ..] page)
        {
            foreach (var extent in page)
            {
                var isFull = bytes + extent.Length > tuning.ChunkSize || batch.Count >= MostExtents;
                if (extent.Offset != previous.End || extent.Length >= SmallExtent || isFull)
                {
                    EndRun();
                }

                if (isFull && batch.Count > 0)
                {
                    await MoveAsync(batch);
                    (batch, bytes) = ([], 0);
                }

                if (extent.Length < SmallExtent)
                {
                    batch.Add(new FileExtent(file.Id, extent));
                    bytes += extent.Length;
                    run++;
                }

                previous = extent;
            }
        }

        EndRun();
        await MoveAsync(batch);
        if (!wasInterrupted)
        {
            tidyFiles.Set(file.Id.Value, file.Change);
        }

        void EndRun()
        {
            for (var left = run < WorthJoining ? run : 0; left > 0; left--)
            {
                bytes -= batch[^1].Extent.Length;
                batch.RemoveAt(batch.Count - 1);
            }

            run = 0;
        }
    }

    private async Task CompactChunksAsync()
    {
        var (batch, live) = (new List<ChunkUse>(), 0L);
        var after = default(ChunkId);
        while (await NextPageAsync(() => tables.Chunks.Wasteful(after, Page)) is [_, ..] page)
        {
            foreach (var chunk in page.Where(IsWorthMoving))
            {
                if (live + chunk.Live > tuning.ChunkSize || batch.Count == Page)
                {
                    await CompactAsync(batch);
                    (batch, live) = ([], 0);
                }

                batch.Add(chunk);
                live += chunk.Live;
            }

            after = page[^1].Id;
        }

        await CompactAsync(batch);
    }

    // A chunk that a snapshot holds stays in the bucket, so moving its data frees nothing until the snapshot goes.
    private bool IsWorthMoving(ChunkUse chunk) =>
        (IsSparse(chunk) || chunk.Length < tuning.ChunkSize / 8)
        && (chunk.IsPinned ? chunk.Live < chunk.Length / 8 : chunk.Live < chunk.Length / 2 || IsQuiet(chunk.DiedTime))
        && !unreadable.TryGet(chunk.Id.Value, out _);

    private static bool IsSparse(ChunkUse chunk) => chunk.Live * 4 < chunk.Length * 3L;

    private async Task CompactAsync(List<ChunkUse> chunks)
    {
        if (chunks.Count < WorthJoining && !chunks.Exists(IsSparse))
        {
            return;
        }

        var extents = new List<FileExtent>();
        foreach (var chunk in chunks.TakeWhile(_ => extents.Count < MostExtents))
        {
            extents.AddRange(gate.Run(() => tables.Extents.Using(chunk.Id, MostExtents)));
        }

        await MoveAsync(extents);
    }

    // Resting twice as long as each step took leaves most of the machine and the store to clients.
    private async Task MoveAsync(List<FileExtent> extents)
    {
        if (extents.Count == 0)
        {
            return;
        }

        var started = environment.Time.GetTimestamp();
        foreach (var (chunk, status) in await relocator.MoveAsync(extents))
        {
            wasInterrupted |= status == FileStatus.Busy;
            if (status == FileStatus.Damaged)
            {
                unreadable.Set(chunk.Value, true);
                environment.Logger.ChunkUnreadable(Keys.Chunk(chunk));
            }
        }

        var rest = environment.Time.GetElapsedTime(started) * 2;
        await lifetime.DelayAsync(rest < tuning.MaintenanceInterval ? rest : tuning.MaintenanceInterval);
    }
}
