using System.Buffers.Binary;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>How much of a chunk is in use.</summary>
/// <param name="Live">The length of the extents that name it. Clones count once each.</param>
/// <param name="Died">The last change set that moved <paramref name="Live"/>: for a dead chunk, its death.</param>
/// <param name="IsPinned">Whether a snapshot was taken while it lived.</param>
internal readonly record struct ChunkUse(
    ChunkId Id, int Length, long Live, long Died, Timestamp DiedTime, bool IsPinned);

/// <summary>The chunks in the bucket, from their upload until they are condemned.</summary>
internal sealed class ChunkTable(Database database, int cacheSize)
{
    private const string SelectUse = """
        SELECT id, length, live, died, died_time,
            EXISTS (SELECT 1 FROM snapshots WHERE change >= born AND (live > 0 OR change < died))
        FROM chunks
        """;

    private readonly RecentCache<long, Chunk> cache = new(cacheSize);

    public Chunk? Find(ChunkId id)
    {
        if (!cache.TryGet(id.Value, out var chunk))
        {
            chunk = database.Query("SELECT id, length, frame_ends FROM chunks WHERE id = ?1", id.Value)
                .FirstOrDefault(Read);
            if (chunk is not null)
            {
                cache.Set(id.Value, chunk);
            }
        }

        return chunk;
    }

    public Chunk Get(ChunkId id) => Find(id) ?? throw Missing(id);

    public void Add(Chunk chunk, ChangeSet set)
    {
        var ends = new byte[chunk.FrameEnds.Length * sizeof(int)];
        for (var frame = 0; frame < chunk.FrameEnds.Length; frame++)
        {
            BinaryPrimitives.WriteInt32LittleEndian(ends.AsSpan(frame * sizeof(int)), chunk.FrameEnds[frame]);
        }

        database.Query(
                "INSERT INTO chunks VALUES (?1, ?2, 0, ?3, ?3, ?4, ?5)",
                chunk.Id.Value,
                chunk.Length,
                set.Number,
                set.Time.Value)
            .Bind(5, ends)
            .Run();
    }

    public void AddLive(ChunkId id, long bytes, ChangeSet set)
    {
        var live = database.Scalar(
            "UPDATE chunks SET live = live + ?2, died = ?3, died_time = ?4 WHERE id = ?1 RETURNING live",
            id.Value,
            bytes,
            set.Number,
            set.Time.Value);
        if (live is null or < 0)
        {
            throw Missing(id);
        }
    }

    /// <summary>Deletes the record of a chunk that no extent names.</summary>
    public void Delete(ChunkId id)
    {
        cache.Remove(id.Value);
        if (database.Scalar("DELETE FROM chunks WHERE id = ?1 AND live = 0 RETURNING 1", id.Value) is null)
        {
            throw new MetadataException(MetadataFault.Damage, $"Chunk {id.Value:x16} is condemned but not dead");
        }
    }

    /// <summary>The next chunks, in the order of their deaths, that died before a time.</summary>
    public List<ChunkUse> Dead(ChunkUse? after, Timestamp before, int most) => database
        .Query(
            $"{SelectUse} WHERE live = 0 AND (died_time, id) > (?1, ?2) AND died_time < ?3 "
            + "ORDER BY died_time, id LIMIT ?4",
            after?.DiedTime.Value ?? long.MinValue,
            after?.Id.Value ?? 0,
            before.Value,
            most)
        .ToList(ReadUse);

    /// <summary>The next live chunks that are sparse or small.</summary>
    public List<ChunkUse> Wasteful(ChunkId after, int most) => database
        .Query(
            $"{SelectUse} INDEXED BY wasteful_chunks "
            + "WHERE live > 0 AND (live * 4 < length * 3 OR length < 1048576) AND id > ?1 ORDER BY id LIMIT ?2",
            after.Value,
            most)
        .ToList(ReadUse);

    /// <summary>The next chunks of any kind.</summary>
    public List<ChunkUse> All(ChunkId after, int most) =>
        database.Query($"{SelectUse} WHERE id > ?1 ORDER BY id LIMIT ?2", after.Value, most).ToList(ReadUse);

    /// <summary>Counts each chunk's live bytes again, after the extents were replaced.</summary>
    public void Recount(ChangeSet set) => database.Run(
        """
        UPDATE chunks SET died = ?1, died_time = ?2,
            live = (SELECT coalesce(sum(extents.length), 0) FROM extents WHERE chunk = id)
        WHERE live > 0 OR EXISTS (SELECT 1 FROM extents WHERE chunk = id)
        """,
        set.Number,
        set.Time.Value);

    public void Forget() => cache.Clear();

    private static MetadataException Missing(ChunkId id) =>
        new(MetadataFault.Damage, $"The record of chunk {id.Value:x16} is missing or wrong");

    private static ChunkUse ReadUse(Query row) => new(
        new(row.Number(0)), (int)row.Number(1), row.Number(2), row.Number(3), new(row.Number(4)), row.Number(5) != 0);

    private static Chunk Read(Query row)
    {
        var stored = row.Span(2);
        var ends = new int[stored.Length / sizeof(int)];
        for (var frame = 0; frame < ends.Length; frame++)
        {
            ends[frame] = BinaryPrimitives.ReadInt32LittleEndian(stored[(frame * sizeof(int))..]);
        }

        return new Chunk(new(row.Number(0)), (int)row.Number(1), ends);
    }
}
