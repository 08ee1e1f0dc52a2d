using System.Buffers.Binary;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>How much of a chunk is in use.</summary>
/// <param name="Live">The length of the extents that name it. Clones count once each.</param>
/// <param name="Died">The last change set that moved <paramref name="Live"/>: for a dead chunk, its death.</param>
/// <param name="IsPinned">Whether a snapshot was taken while it lived.</param>
internal readonly record struct ChunkUse(
    ChunkId Id, int Length, long Live, long Died, Timestamp DiedTime, bool IsPinned)
{
    public bool IsSparse => Live * 4 < Length * 3L;
}

/// <summary>The chunks in the bucket, from their upload until they are condemned.</summary>
internal sealed class ChunkTable(Database database, int cacheSize)
{
    /// <summary>The condition of the index <c>wasteful_chunks</c>: sparse, or under 1 MiB.</summary>
    public const string IsWasteful = "live > 0 AND (live * 4 < length * 3 OR length < 1048576)";

    private const string SelectUse = """
        SELECT id, length, live, died, died_time,
            EXISTS (SELECT 1 FROM snapshots WHERE change >= born AND (live > 0 OR change < died))
        FROM chunks
        """;

    private const string LiveBytes = "(SELECT coalesce(sum(extents.length), 0) FROM extents WHERE chunk = id)";
    private const string IsNamed = "EXISTS (SELECT 1 FROM extents WHERE chunk = id)";

    private readonly RecentCache<long, Chunk> cache = new(cacheSize);
    private readonly OriginalTables originals = new(database);

    /// <summary>Finds a chunk, or a piece of an original.</summary>
    public Chunk? Find(ChunkId id)
    {
        if (!cache.TryGet(id.Value, out var chunk))
        {
            chunk = id.IsOriginal
                ? originals.FindPiece(id)
                : database.OfNamedRow.Query("SELECT id, length, frame_ends FROM chunks WHERE id = ?1", id.Value)
                    .FirstOrDefault(Read);
            if (chunk is not null)
            {
                cache.Set(id.Value, chunk);
            }
        }

        return chunk;
    }

    public Chunk Get(ChunkId id) =>
        Find(id) ?? throw new MetadataException(MetadataFault.Damage, $"Chunk {id.Value:x16} has no record");

    /// <summary>The chunk that an extent names, or null if there is none or the extent lies outside it.</summary>
    public Chunk? Holding(Extent extent) =>
        Find(extent.Chunk) is { } chunk && extent.ChunkOffset + extent.Length <= chunk.Length ? chunk : null;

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

        // A count that was too low must not let a chunk die while extents name it. A dead chunk has none to add up.
        if (live <= 0)
        {
            database.Run($"UPDATE chunks SET live = {LiveBytes} WHERE id = ?1", id.Value);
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
            $"{SelectUse} WHERE live = 0 AND (died_time, id) > (?1, ?2) AND died_time < ?3 AND NOT {IsNamed} "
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
            + $"WHERE {IsWasteful} AND id > ?1 ORDER BY id LIMIT ?2",
            after.Value,
            most)
        .ToList(ReadUse);

    /// <summary>The next chunks of any kind.</summary>
    public List<ChunkUse> All(ChunkId after, int most) =>
        database.Query($"{SelectUse} WHERE id > ?1 ORDER BY id LIMIT ?2", after.Value, most).ToList(ReadUse);

    /// <summary>Every chunk, oldest first. The table may change on the way.</summary>
    public IEnumerable<ChunkUse> All()
    {
        const int Page = 1000;
        for (var after = default(ChunkId); All(after, Page) is [_, ..] page; after = page[^1].Id)
        {
            foreach (var chunk in page)
            {
                yield return chunk;
            }
        }
    }

    /// <summary>Whether the present or a snapshot has data in a chunk.</summary>
    public bool IsNeeded(ChunkUse chunk) => chunk.Live != 0
        || chunk.IsPinned
        || database.Scalar("SELECT 1 FROM extents WHERE chunk = ?1 LIMIT 1", chunk.Id.Value) is not null;

    /// <summary>Counts each chunk's live bytes again, after the extents were replaced.</summary>
    public void Recount(ChangeSet set) => database.Run(
        $"UPDATE chunks SET died = ?1, died_time = ?2, live = {LiveBytes} WHERE live > 0 OR {IsNamed}",
        set.Number,
        set.Time.Value);

    public void Forget() => cache.Clear();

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

        // An impossible record becomes that of an empty chunk, which holds no extent.
        var chunk = new Chunk(new(row.Number(0)), (int)row.Number(1), ends);
        return chunk.IsWellFormed() ? chunk : new Chunk(chunk.Id, 0, [VolumeBucket.HeaderSize]);
    }
}
