using Microsoft.Extensions.Logging;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>An extent of a file, and where its data will be in a new chunk.</summary>
internal readonly record struct Move(InodeId Inode, Extent From, int To);

/// <summary>What came of an attempt to move extents.</summary>
/// <param name="WasInterrupted">The store took too long over some of the data, so another try may do more.</param>
internal readonly record struct MoveResult(bool HasMoved, bool WasInterrupted);

/// <summary>Copies the data of extents into a new chunk, in file order, and moves those still current.</summary>
/// <remarks>
/// It stores no inode, so it moves no time and no change attribute. It splits no extent, and extents that share data
/// go on sharing it.
/// </remarks>
internal sealed class Relocator(
    Tuning tuning,
    ILogger logger,
    Lifetime lifetime,
    VolumeLock gate,
    Tables tables,
    BufferPool buffers,
    Journal journal,
    KnownDamage known,
    ChunkReader reader,
    ChunkWriter writer)
{
    private const int ParallelReads = 16;

    // Moving an extent is several times the work of clearing one away.
    private const int MovesInSet = 128;

    // Guarded by the volume's lock. It only saves reading and reporting them again.
    private readonly RecentCache<ChunkId, bool> damaged = new(1024);

    /// <summary>Moves extents whose data fits in one chunk, apart from those that cannot be read or moved.</summary>
    /// <param name="isGain">
    /// Whether moves, given in file order, are worth making. It has the last word, on just those that can be made.
    /// </param>
    public async Task<MoveResult> MoveAsync(List<FileExtent> extents, Func<List<Move>, bool> isGain)
    {
        var sources = Sources(await MovableAsync(extents));
        if (sources.Count == 0 || !isGain(Lay(sources)))
        {
            return default;
        }

        using var buffer = buffers.Borrow(sources.Sum(source => source.Length));
        await ReadAsync(sources, buffer.Memory);
        var wasInterrupted = sources.Exists(source => source.Status == FileStatus.Busy);
        sources.RemoveAll(source => source.Status != FileStatus.Ok);
        var moves = Lay(sources);
        if (moves.Count == 0 || !isGain(moves))
        {
            return new(HasMoved: false, wasInterrupted);
        }

        var content = sources.ConvertAll(source => (ReadOnlyMemory<byte>)source.Data);
        await PublishAsync(await writer.WriteAsync(content, mayStage: false), moves);
        return new(HasMoved: true, wasInterrupted);
    }

    private async Task<List<FileExtent>> MovableAsync(List<FileExtent> extents)
    {
        var movable = new List<FileExtent>();
        foreach (var some in extents.Chunk(tuning.ExtentsInStep))
        {
            gate.Run(() => movable.AddRange(some.Where(IsMovable)));
            await Task.Yield();
        }

        return movable;
    }

    // Not so an extent that a splice hides, that overlaps another, or whose inode is lost.
    private bool IsMovable(FileExtent user)
    {
        var (inode, extent) = user;
        return extent.Offset >= 0
            && !damaged.TryGet(extent.Chunk, out _)
            && tables.Map.Overlapping(inode, extent.Offset, extent.End, most: 2) is [var only]
            && only == extent
            && tables.Inodes.Find(inode, keep: false) is not null;
    }

    private static List<Source> Sources(List<FileExtent> extents)
    {
        var sources = new List<Source>();
        foreach (var user in extents.OrderBy(user => (user.Extent.Chunk.Value, user.Extent.ChunkOffset)))
        {
            var extent = user.Extent;
            if (sources is not [.., var last] || last.Chunk != extent.Chunk || last.End <= extent.ChunkOffset)
            {
                last = new Source(extent.Chunk, extent.ChunkOffset);
                sources.Add(last);
            }

            last.End = Math.Max(last.End, extent.ChunkOffset + extent.Length);
            last.Users.Add(user);
        }

        return [.. sources.OrderBy(source => source.Users.Min(user => (user.Inode.Value, user.Extent.Offset)))];
    }

    /// <summary>Where each extent would be if these sources, one after another, were a chunk.</summary>
    private static List<Move> Lay(List<Source> sources)
    {
        var moves = new List<Move>();
        var offset = 0;
        foreach (var source in sources)
        {
            foreach (var (inode, extent) in source.Users)
            {
                moves.Add(new Move(inode, extent, offset + extent.ChunkOffset - source.Start));
            }

            offset += source.Length;
        }

        // An extent merges only with one before it that has been moved already.
        return [.. moves.OrderBy(move => (move.Inode.Value, move.From.Offset))];
    }

    private async Task ReadAsync(List<Source> sources, Memory<byte> room)
    {
        foreach (var source in sources)
        {
            source.Data = room[..source.Length];
            room = room[source.Length..];
        }

        var index = 0;
        await foreach (var status in Pipeline.Map(sources, ParallelReads, ReadAsync))
        {
            var source = sources[index++];
            source.Status = status;
            if (status == FileStatus.Damaged)
            {
                gate.Run(() => NoteDamage(source.Chunk));
            }
        }
    }

    private async Task<FileStatus> ReadAsync(Source source)
    {
        if (source.Chunk.IsInline)
        {
            var isRead = gate.Run(() => tables.Inlines.TryRead(source.Chunk, source.Start, source.Data.Span));
            return isRead ? FileStatus.Ok : FileStatus.NotFound;
        }

        var range = new Extent(0, source.Length, source.Chunk, source.Start);
        return gate.Run(() => tables.Chunks.Holding(range)) is { } chunk
            ? await reader.ReadAsync(chunk, source.Start, source.Data, lifetime.Stopping)
            : FileStatus.NotFound;
    }

    private void NoteDamage(ChunkId chunk)
    {
        // A chunk that died and was collected during the read is no damage.
        if (damaged.TryGet(chunk, out _) || tables.Chunks.Find(chunk) is null)
        {
            return;
        }

        damaged.Set(chunk, true);
        known.NoteChunk(chunk);
        if (!chunk.IsOriginal)
        {
            logger.ChunkUnreadable(Keys.Chunk(chunk));
        }
    }

    // In several sets, so that the lock is never held for long.
    private async Task PublishAsync(Chunk chunk, List<Move> moves)
    {
        var isFirst = true;
        foreach (var some in moves.Chunk(MovesInSet))
        {
            await journal.UntilRoomAsync();
            gate.Run(() => Publish(chunk, some, isFirst));
            isFirst = false;
            await Task.Yield();
        }
    }

    private void Publish(Chunk chunk, Move[] moves, bool isFirst)
    {
        // If all that was moved so far has been deleted since, the new chunk may be condemned already.
        if (!isFirst && tables.Chunks.Find(chunk.Id) is null)
        {
            return;
        }

        List<Change> changes = isFirst ? [new PutChunk(chunk)] : [];
        changes.AddRange(moves.SelectMany(move => StillCurrent(move, chunk.Id)));
        if (changes.Count > 0)
        {
            journal.Append(changes);
        }
    }

    private IEnumerable<Change> StillCurrent(Move move, ChunkId chunk)
    {
        var old = move.From;
        foreach (var now in tables.Map.Within(move.Inode, old.Offset, old.End))
        {
            var skipped = (int)(now.Offset - old.Offset);
            if (now.Chunk == old.Chunk && now.ChunkOffset == old.ChunkOffset + skipped)
            {
                yield return new PutExtent(move.Inode, now with { Chunk = chunk, ChunkOffset = move.To + skipped });
            }
        }
    }

    /// <summary>A range of a chunk, and the extents that lie in it.</summary>
    private sealed class Source(ChunkId chunk, int start)
    {
        public ChunkId Chunk => chunk;

        public int Start => start;

        public int End { get; set; }

        public int Length => End - start;

        public List<FileExtent> Users { get; } = [];

        public Memory<byte> Data { get; set; }

        /// <summary>How reading it went.</summary>
        public FileStatus Status { get; set; }
    }
}
