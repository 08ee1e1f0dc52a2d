using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Rewrites chunks that are sparse or tiny, and the parts of files that random writes have shredded.</summary>
/// <remarks>
/// Its work ends because it writes a chunk only if that lowers one of three counts, and raises none before it: the
/// extents, the extents in sparse chunks, and the chunks in use. That is judged on the moves that can really be made,
/// after limits, shared data and unreadable chunks have had their say. What it remembers only saves time.
/// </remarks>
internal sealed class Compactor(
    Tuning tuning, TimeProvider time, Lifetime lifetime, VolumeLock gate, Tables tables, Relocator relocator)
{
    private const int Page = 256;
    private const int QuietIntervals = 2;
    private const int SmallExtent = 256 << 10;
    private const int Remembered = 16384;

    // Fewer tiny chunks or small extents than this are not worth a rewrite.
    private const int WorthJoining = 4;

    // A file in use will be shredded again, so only its worst runs are joined: those whose extents are on average
    // this short. That keeps what is rewritten within 16 times the 4 KiB writes that caused it.
    private const int TinyExtent = 32 << 10;

    // Files that have been joined, by their change attribute at the time.
    private readonly RecentCache<InodeId, ulong> tidyFiles = new(Remembered);

    // Files that have been joined while in use, by the extents that this left.
    private readonly RecentCache<InodeId, long> busyFiles = new(Remembered);

    // Tiny chunks with too many extents to be joined with others, by the last change to their use.
    private readonly RecentCache<ChunkId, long> crowdedChunks = new(Remembered);
    private bool wasInterrupted;

    public async Task RunAsync()
    {
        var (seen, idlePasses) = (0L, 0);
        while (true)
        {
            await lifetime.DelayAsync(tuning.MaintenanceInterval);

            // Once all has been quiet for long enough, a further pass over the same metadata finds nothing new.
            var lastChange = gate.Run(() => tables.LastChange);
            idlePasses = lastChange == seen && !wasInterrupted ? idlePasses + 1 : 0;
            seen = lastChange;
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
        (time.GetUtcNow() - lastChange.ToDateTime()).Duration() >= tuning.MaintenanceInterval * QuietIntervals;

    // A pause before each page keeps a long scan, of chunks that snapshots hold for instance, from crowding the lock.
    private async Task<List<T>> NextPageAsync<T>(Func<List<T>> read)
    {
        await lifetime.DelayAsync(tuning.MaintenanceInterval / 100);
        return gate.Run(read);
    }

    private async Task JoinExtentsAsync()
    {
        (long, InodeId) after = (tuning.ShreddedExtents, default);
        while (await NextPageAsync(() => tables.Inodes.Shredded(after, Page)) is [_, ..] files)
        {
            foreach (var file in files.Where(IsDueForJoining))
            {
                await JoinExtentsAsync(file);
            }

            after = (files[^1].Extents, files[^1].Id);
        }
    }

    private bool IsDueForJoining(Inode file)
    {
        if (gate.Run(() => tables.Splices.Has(file.Id)))
        {
            return false;
        }

        if (IsQuiet(file.Ctime))
        {
            return !(tidyFiles.TryGet(file.Id, out var change) && change == file.Change);
        }

        // Each look at a file in use reads all its extents, so it waits until there are clearly more of them.
        return !busyFiles.TryGet(file.Id, out var left) || file.Extents >= left + (left / 8) + tuning.ShreddedExtents;
    }

    private async Task JoinExtentsAsync(Inode file)
    {
        var isInUse = !IsQuiet(file.Ctime);
        var batch = new ExtentBatch(tuning);
        await foreach (var run in RunsOfSmallExtentsAsync(file.Id))
        {
            if (run.Count < WorthJoining || (isInUse && run.Average(user => user.Extent.Length) > TinyExtent))
            {
                continue;
            }

            if (!batch.HasRoomFor(run))
            {
                await MoveAsync(batch, HalvesExtents);
                batch = new ExtentBatch(tuning);
            }

            batch.Add(run);
        }

        await MoveAsync(batch, HalvesExtents);
        if (isInUse)
        {
            busyFiles.Set(file.Id, gate.Run(() => tables.Inodes.Find(file.Id, keep: false)?.Extents ?? 0));
        }
        else if (!wasInterrupted)
        {
            tidyFiles.Set(file.Id, file.Change);
        }
    }

    /// <summary>Gives the runs of small extents with no gap between them, each cut to what one chunk takes.</summary>
    private async IAsyncEnumerable<List<FileExtent>> RunsOfSmallExtentsAsync(InodeId inode)
    {
        var (run, reached) = (new List<FileExtent>(), 0L);
        while (gate.Run(() => tables.Map.Overlapping(inode, reached, long.MaxValue, tuning.ExtentsInStep))
            is [_, ..] page)
        {
            foreach (var extent in page.Where(extent => extent.Length < SmallExtent))
            {
                if (run.Count > 0 && !Continues(run, extent))
                {
                    yield return run;
                    run = [];
                }

                run.Add(new FileExtent(inode, extent));
            }

            reached = page[^1].End;
            await Task.Yield();
        }

        yield return run;
    }

    private bool Continues(List<FileExtent> run, Extent next) =>
        run[^1].Extent.End == next.Offset
        && run.Count < tuning.ExtentsInMove
        && next.End - run[0].Extent.Offset <= tuning.ChunkSize;

    // Neighbours in a file do not end up side by side in the chunk if they share their data with others.
    private static bool HalvesExtents(List<Move> moves)
    {
        var merges = moves.Zip(moves.Skip(1)).Count(pair =>
            pair.First.From.End == pair.Second.From.Offset && pair.First.To + pair.First.From.Length == pair.Second.To);
        return merges * 2 >= moves.Count;
    }

    private async Task CompactChunksAsync()
    {
        var (batch, chunks) = (new ExtentBatch(tuning), new List<Candidate>());
        var after = default(ChunkId);
        while (await NextPageAsync(() => tables.Chunks.Wasteful(after, Page)) is [_, ..] page)
        {
            foreach (var chunk in page.Where(IsDueForCompaction))
            {
                var users = UsersToMove(chunk);
                if (!batch.HasRoomFor(users) || chunks.Count == Page)
                {
                    await CompactAsync(batch, chunks);
                    (batch, chunks) = (new ExtentBatch(tuning), []);
                }

                if (users.Count > 0)
                {
                    batch.Add(users);
                    chunks.Add(new Candidate(chunk.Id, chunk.IsSparse, users.Count));
                }
            }

            after = page[^1].Id;
        }

        await CompactAsync(batch, chunks);
    }

    private bool IsDueForCompaction(ChunkUse chunk)
    {
        // A chunk that a snapshot holds stays in the bucket, so moving its data frees nothing until the snapshot goes.
        if (chunk.IsPinned)
        {
            return chunk.Live < chunk.Length / 8;
        }

        var isTiny = chunk.Length < tuning.ChunkSize / 8
            && !(crowdedChunks.TryGet(chunk.Id, out var change) && change == chunk.Died);
        return (chunk.IsSparse || isTiny) && (chunk.Live < chunk.Length / 2 || IsQuiet(chunk.DiedTime));
    }

    /// <summary>A sparse chunk may be emptied over several passes, but a tiny one only moves as a whole.</summary>
    private List<FileExtent> UsersToMove(ChunkUse chunk)
    {
        if (chunk.IsSparse)
        {
            return gate.Run(() => tables.Extents.Using(chunk.Id, tuning.ExtentsInMove));
        }

        var most = tuning.ExtentsInMove / WorthJoining;
        var users = gate.Run(() => tables.Extents.Using(chunk.Id, most + 1));
        if (users.Count <= most)
        {
            return users;
        }

        crowdedChunks.Set(chunk.Id, chunk.Died);
        return [];
    }

    private Task CompactAsync(ExtentBatch batch, List<Candidate> chunks) =>
        MoveAsync(batch, moves => FreesSpaceOrChunks(chunks, moves));

    private static bool FreesSpaceOrChunks(List<Candidate> chunks, List<Move> moves)
    {
        var moved = moves.CountBy(move => move.From.Chunk).ToDictionary();
        var emptied = chunks.Count(chunk => moved.GetValueOrDefault(chunk.Id) == chunk.Users);
        return emptied >= WorthJoining || chunks.Exists(chunk => chunk.IsSparse && moved.ContainsKey(chunk.Id));
    }

    // Resting twice as long as each step took leaves most of the machine and the store to clients.
    private async Task MoveAsync(ExtentBatch batch, Func<List<Move>, bool> isGain)
    {
        var started = time.GetTimestamp();
        var result = await relocator.MoveAsync(batch.Extents, isGain);
        wasInterrupted |= result.WasInterrupted;
        var rest = time.GetElapsedTime(started) * 2;
        await lifetime.DelayAsync(rest < tuning.MaintenanceInterval ? rest : tuning.MaintenanceInterval);
    }

    /// <summary>A chunk in a batch, and how many of its extents are.</summary>
    private readonly record struct Candidate(ChunkId Id, bool IsSparse, int Users);
}
