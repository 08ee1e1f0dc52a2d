using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Where the bytes of files are. One file's extents never overlap.</summary>
/// <remarks>A splice can hide extents, so what clients see comes from <see cref="FileMap"/>.</remarks>
internal sealed class ExtentTable(Database database)
{
    /// <summary>Gives, in order and whole, the extents that overlap a range.</summary>
    public List<Extent> Overlapping(InodeId inode, long start, long end, int most = int.MaxValue) => database
        .Of(inode)
        .Query(
            """
            SELECT offset, length, chunk, chunk_offset FROM extents
            WHERE inode = ?1 AND offset < ?3 AND offset + min(max(length, 1), ?5) > ?2
                AND offset >= coalesce((SELECT max(offset) FROM extents WHERE inode = ?1 AND offset <= ?2), 0)
            ORDER BY offset LIMIT ?4
            """,
            inode.Value,
            start,
            end,
            most,
            Chunk.LargestLength)
        .ToList(Read);

    /// <summary>How far a range can reach and overlap no more than so many extents.</summary>
    public long EndOfFirst(int count, InodeId inode, long start, long end)
    {
        var extents = Overlapping(inode, start, end, count + 1);
        return extents.Count > count ? extents[count].Offset : end;
    }

    /// <summary>Counts all of a file's extents, which its inode normally knows.</summary>
    public (long Bytes, long Extents) Total(InodeId inode)
    {
        using var row = database.Query("SELECT total(length), count(*) FROM extents WHERE inode = ?1", inode.Value);
        row.Next();
        return (row.Number(0), row.Number(1));
    }

    public List<FileExtent> Using(ChunkId chunk, int most) => database
        .Query(
            "SELECT offset, length, chunk, chunk_offset, inode FROM extents WHERE chunk = ?1 LIMIT ?2",
            chunk.Value,
            most)
        .ToList(row => new FileExtent(new(row.Number(4)), Read(row)));

    /// <summary>The next extents that name originals, in the order of their pieces.</summary>
    public List<FileExtent> InOriginals(FileExtent? after, int most) => database
        .Query(
            """
            SELECT offset, length, chunk, chunk_offset, inode FROM extents
            WHERE (chunk, inode, offset) > (?1, ?2, ?3) AND chunk < 0 ORDER BY chunk, inode, offset LIMIT ?4
            """,
            after?.Extent.Chunk.Value ?? long.MinValue,
            after?.Inode.Value ?? 0,
            after?.Extent.Offset ?? 0,
            most)
        .ToList(row => new FileExtent(new(row.Number(4)), Read(row)));

    /// <summary>Stores an extent, in place of one that starts at the same offset.</summary>
    public void Put(InodeId inode, Extent extent) => database.Changing(inode).Run(
        "REPLACE INTO extents VALUES (?1, ?2, ?3, ?4, ?5)",
        inode.Value,
        extent.Offset,
        extent.Length,
        extent.Chunk.Value,
        extent.ChunkOffset);

    /// <summary>Deletes the extents that start within a range.</summary>
    public void Delete(InodeId inode, long start, long end) => database.Changing(inode)
        .Run("DELETE FROM extents WHERE inode = ?1 AND offset >= ?2 AND offset < ?3", inode.Value, start, end);

    // An impossible row becomes a possible extent that names no chunk. So reading it fails, and all else works.
    private static Extent Read(Query row)
    {
        var (offset, length, chunkOffset) = (row.Number(0), row.Number(1), row.Number(3));
        var longest = Math.Min(Chunk.LargestLength, long.MaxValue - Math.Max(offset, 0));
        if (length > 0 && length <= longest && chunkOffset >= 0 && chunkOffset <= Chunk.LargestLength - length)
        {
            return new(offset, (int)length, new(row.Number(2)), (int)chunkOffset);
        }

        return new(offset, (int)Math.Max(Math.Min(length, longest), 1), default, 0);
    }
}
