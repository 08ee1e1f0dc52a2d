using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Where the bytes of files are. One file's extents never overlap.</summary>
internal sealed class ExtentTable(Database database)
{
    /// <summary>Gives, in order and whole, the extents that overlap a range.</summary>
    public List<Extent> Overlapping(InodeId inode, long start, long end, int most = int.MaxValue) => database
        .Query(
            """
            SELECT offset, length, chunk, chunk_offset FROM extents
            WHERE inode = ?1 AND offset < ?3 AND offset + length > ?2
                AND offset >= coalesce((SELECT max(offset) FROM extents WHERE inode = ?1 AND offset <= ?2), 0)
            ORDER BY offset LIMIT ?4
            """,
            inode.Value,
            start,
            end,
            most)
        .ToList(Read);

    /// <summary>Gives the extents that overlap a range, cut to it, without holding them all at once.</summary>
    public IEnumerable<Extent> Within(InodeId inode, long start, long end)
    {
        for (var page = 8; start < end; page = Math.Min(page * 4, 2048))
        {
            var extents = Overlapping(inode, start, end, page);
            foreach (var extent in extents)
            {
                yield return extent.Clip(start, end);
            }

            start = extents.Count == page ? extents[^1].End : end;
        }
    }

    public List<FileExtent> Using(ChunkId chunk, int most) => database
        .Query(
            "SELECT offset, length, chunk, chunk_offset, inode FROM extents WHERE chunk = ?1 LIMIT ?2",
            chunk.Value,
            most)
        .ToList(row => new FileExtent(new(row.Number(4)), Read(row)));

    /// <summary>Stores an extent, in place of one that starts at the same offset.</summary>
    public void Put(InodeId inode, Extent extent) => database.Run(
        "REPLACE INTO extents VALUES (?1, ?2, ?3, ?4, ?5)",
        inode.Value,
        extent.Offset,
        extent.Length,
        extent.Chunk.Value,
        extent.ChunkOffset);

    /// <summary>Deletes the extents that start within a range.</summary>
    public void Delete(InodeId inode, long start, long end) =>
        database.Run("DELETE FROM extents WHERE inode = ?1 AND offset >= ?2 AND offset < ?3", inode.Value, start, end);

    private static Extent Read(Query row) =>
        new(row.Number(0), (int)row.Number(1), new(row.Number(2)), (int)row.Number(3));
}
