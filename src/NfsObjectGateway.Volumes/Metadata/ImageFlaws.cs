namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Finds rows that contradict each other, before an image is trusted or uploaded.</summary>
/// <remarks>
/// It runs at every checkpoint, so unlike <see cref="ConsistencyCheck"/> it has only rules that need no sorting and
/// no temporary table.
/// </remarks>
internal static class ImageFlaws
{
    private const int MostForEachRule = 100;

    private static readonly (string Flaw, string Sql)[] Rules =
    [
        ("a name without inode",
            "SELECT inode FROM main.entries WHERE NOT EXISTS (SELECT 1 FROM main.inodes WHERE id = inode) LIMIT ?1"),
        ("names outside any directory", """
            SELECT directory FROM main.entries
            WHERE NOT EXISTS (SELECT 1 FROM main.inodes WHERE id = directory AND type = 2) LIMIT ?1
            """),
        ("link counts that differ from the names below inode", """
            SELECT 1 WHERE (SELECT count(*) FROM main.entries) != (
                SELECT coalesce(sum(iif(type = 2, links > 0, links)), 0) FROM main.inodes WHERE id != 1) LIMIT ?1
            """),
        ("an unknown type in inode", "SELECT id FROM main.inodes WHERE type NOT BETWEEN 1 AND 7 LIMIT ?1"),
        ("an extent without data in inode", """
            SELECT inode FROM main.extents AS extent WHERE chunk_offset + extent.length > coalesce(
                (SELECT length FROM main.chunks WHERE id = chunk),
                (SELECT length(data) FROM main.inlines WHERE id = chunk),
                (SELECT min(piece_size, size - (chunk - id) * piece_size) FROM main.originals
                    WHERE chunk < 0 AND id <= chunk ORDER BY id DESC LIMIT 1),
                0) LIMIT ?1
            """),
        ("space figures that differ from the extents of inode", """
            SELECT id FROM main.inodes
            WHERE used != (SELECT coalesce(sum(length), 0) FROM main.extents WHERE inode = id) LIMIT ?1
            """),
        ("a wrong count of live bytes in chunk", """
            SELECT id FROM main.chunks
            WHERE live != (SELECT coalesce(sum(extents.length), 0) FROM main.extents WHERE chunk = id) LIMIT ?1
            """),
    ];

    public static List<string> Find(Database database) =>
    [
        .. Rules.SelectMany(rule => database.Query(rule.Sql, MostForEachRule)
            .ToList(row => $"{rule.Flaw} {row.Number(0)}")),
    ];
}
