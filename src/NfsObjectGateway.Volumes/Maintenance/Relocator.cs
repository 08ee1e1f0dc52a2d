using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>
/// Copies the data of extents into new chunks, in file order, and moves those that are still current.
/// </summary>
/// <remarks>
/// It stores no inode, so it moves no time and no change attribute. Extents that share data go on sharing it.
/// </remarks>
internal sealed class Relocator(
    VolumeOptions options,
    Lifetime lifetime,
    VolumeLock gate,
    Tables tables,
    BufferPool buffers,
    Journal journal,
    ChunkReader reader,
    ChunkWriter writer)
{
    private const int ParallelReads = 16;
    private const int MovesInSet = 128;

    /// <returns>The chunks whose data could not be read, and why. That data stays where it is.</returns>
    public async Task<Dictionary<ChunkId, FileStatus>> MoveAsync(IEnumerable<FileExtent> extents)
    {
        var unreadable = new Dictionary<ChunkId, FileStatus>();
        var (batch, length) = (new List<Source>(), 0);
        foreach (var source in Sources(extents))
        {
            if (batch.Count > 0 && length + source.Length > options.Tuning.ChunkSize)
            {
                await MoveAsync(batch, length, unreadable);
                (batch, length) = ([], 0);
            }

            batch.Add(source);
            length += source.Length;
        }

        await MoveAsync(batch, length, unreadable);
        return unreadable;
    }

    private static IEnumerable<Source> Sources(IEnumerable<FileExtent> extents)
    {
        var sources = new List<Source>();
        foreach (var user in extents.OrderBy(user => (user.Extent.Chunk.Value, user.Extent.ChunkOffset)))
        {
            var extent = user.Extent;
            if (sources is not [.., var last] || last.Chunk != extent.Chunk || last.End <= extent.ChunkOffset)
            {
                sources.Add(last = new Source(extent.Chunk, extent.ChunkOffset));
            }

            last.End = Math.Max(last.End, extent.ChunkOffset + extent.Length);
            last.Users.Add(user);
        }

        return sources.OrderBy(source => source.Users.Min(user => (user.Inode.Value, user.Extent.Offset)));
    }

    private async Task MoveAsync(List<Source> sources, int length, Dictionary<ChunkId, FileStatus> unreadable)
    {
        using var buffer = buffers.Borrow(length);
        var room = buffer.Memory;
        foreach (var source in sources)
        {
            source.Data = room[..source.Length];
            room = room[source.Length..];
        }

        var content = new List<ReadOnlyMemory<byte>>();
        var moves = new List<(FileExtent From, int To)>();
        var (index, offset) = (0, 0);
        await foreach (var status in Pipeline.Map(sources, ParallelReads, ReadAsync))
        {
            var source = sources[index++];
            if (status == FileStatus.Ok)
            {
                content.Add(source.Data);
                moves.AddRange(source.Users.Select(user => (user, offset + user.Extent.ChunkOffset - source.Start)));
                offset += source.Length;
            }
            else
            {
                unreadable[source.Chunk] = status;
            }
        }

        if (content.Count > 0)
        {
            await PublishAsync(await writer.WriteAsync(content, mayStage: false), moves);
        }
    }

    private async Task<FileStatus> ReadAsync(Source source)
    {
        if (source.Chunk.IsInline)
        {
            return gate.Run(() =>
            {
                if (tables.Extents.Using(source.Chunk, 1).Count == 0)
                {
                    return FileStatus.Stale;
                }

                tables.Inlines.Read(source.Chunk, source.Start, source.Data.Span);
                return FileStatus.Ok;
            });
        }

        return gate.Run(() => tables.Chunks.Find(source.Chunk)) is { } chunk
            ? await reader.ReadAsync(chunk, source.Start, source.Data, lifetime.Stopping)
            : FileStatus.Stale;
    }

    // In several sets, so that the lock is never held for long.
    private async Task PublishAsync(Chunk chunk, List<(FileExtent From, int To)> moves)
    {
        var isFirst = true;
        foreach (var some in moves.Chunk(MovesInSet))
        {
            await journal.UntilRoomAsync();
            gate.Run(() =>
            {
                // If all that was moved so far has been deleted since, the new chunk may be condemned already.
                List<Change> changes = isFirst ? [new PutChunk(chunk)] : [];
                if (isFirst || tables.Chunks.Find(chunk.Id) is not null)
                {
                    changes.AddRange(some.SelectMany(move => StillCurrent(move.From, chunk.Id, move.To)));
                }

                return changes.Count > 0 ? journal.Append(changes) : 0;
            });
            isFirst = false;
            await Task.Yield();
        }
    }

    private IEnumerable<Change> StillCurrent(FileExtent from, ChunkId chunk, int chunkOffset)
    {
        var (inode, old) = from;
        foreach (var now in tables.Extents.Within(inode, old.Offset, old.End))
        {
            var skipped = (int)(now.Offset - old.Offset);
            if (now.Chunk == old.Chunk && now.ChunkOffset == old.ChunkOffset + skipped)
            {
                yield return new PutExtent(inode, now with { Chunk = chunk, ChunkOffset = chunkOffset + skipped });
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
    }
}
