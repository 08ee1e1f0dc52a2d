using System.IO.Hashing;
using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>File data that came inside a change, and waits in SQLite to be packed into a chunk.</summary>
internal sealed class InlineTable(Database database)
{
    public void Add(ChunkId id, byte[] data) => database
        .Query("INSERT INTO inlines VALUES (?1, ?2, ?3)", id.Value, Checksum(id, data))
        .Bind(3, data)
        .Run();

    /// <summary>Deletes the bytes unless an extent names them.</summary>
    /// <returns>The bytes freed.</returns>
    public long DeleteIfDead(ChunkId id) => database.Scalar(
        """
        DELETE FROM inlines WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM extents WHERE chunk = ?1)
        RETURNING length(data)
        """,
        id.Value) ?? 0;

    /// <returns>False if there is no such row, or the range lies outside it.</returns>
    public bool TryRead(ChunkId id, int offset, Span<byte> destination)
    {
        using var row = database.OfNamedRow.Query("SELECT checksum, data FROM inlines WHERE id = ?1", id.Value);
        if (!row.Next())
        {
            return false;
        }

        // No checkpoint holds a row that fails its checksum, so a rebuild from the bucket mends this.
        var data = row.Span(1);
        if (row.Number(0) != Checksum(id, data))
        {
            throw Wrong(id);
        }

        return offset + destination.Length <= data.Length
            && data.Slice(offset, destination.Length).TryCopyTo(destination);
    }

    /// <summary>Reads every row, and gives those that fail their checksum.</summary>
    public List<ChunkId> Damaged()
    {
        var damaged = new List<ChunkId>();
        using var row = database.Query("SELECT id, checksum, data FROM main.inlines");
        while (row.Next())
        {
            var id = new ChunkId(row.Number(0));
            if (row.Number(1) != Checksum(id, row.Span(2)))
            {
                damaged.Add(id);
            }
        }

        return damaged;
    }

    public static MetadataException Wrong(ChunkId id) =>
        new(MetadataFault.Damage, $"The inline data {id.Value:x16} is missing or wrong");

    public List<ChunkId> After(ChunkId after, int most) => database
        .Query("SELECT id FROM inlines WHERE id > ?1 ORDER BY id LIMIT ?2", after.Value, most)
        .ToList(row => new ChunkId(row.Number(0)));

    private static long Checksum(ChunkId id, ReadOnlySpan<byte> data) => (long)XxHash3.HashToUInt64(data, id.Value);
}
