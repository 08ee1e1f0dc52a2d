using System.Text;
using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Something that is wrong, and the file that it concerns, if any.</summary>
internal readonly record struct Finding(InodeId? Inode, string Problem);

/// <summary>Compares the tables with each other. It reads all of them, so it is for a private copy.</summary>
internal sealed class ConsistencyCheck(Database database, Tables tables)
{
    // Each gives the inodes that break one rule.
    private static readonly (string Problem, string Sql)[] InodeRules =
    [
        ("is not a directory, or is missing, but is the root",
            "SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM inodes WHERE id = 1 AND type = 2 AND parent = 1)"),
        ("has a name but no inode", "SELECT inode FROM entries WHERE inode NOT IN (SELECT id FROM inodes)"),
        ("has entries but is not a directory",
            "SELECT DISTINCT directory FROM entries LEFT JOIN inodes ON id = directory WHERE type IS NOT 2"),
        ("has an entry with a cookie that it will give out again",
            "SELECT DISTINCT id FROM entries JOIN inodes ON id = directory WHERE cookie >= next_cookie OR cookie < 3"),
        ("has two entries with one cookie",
            "SELECT DISTINCT directory FROM entries GROUP BY directory, cookie HAVING count(*) > 1"),
        ("has a link count that differs from its names", """
            SELECT id FROM inodes LEFT JOIN (SELECT inode, count(*) AS names FROM entries GROUP BY inode) ON inode = id
            WHERE coalesce(names, 0) != iif(type = 2, id != 1, links)
            """),
        ("has a link count that differs from its subdirectories", """
            SELECT id FROM inodes LEFT JOIN (
                SELECT parent AS holder, count(*) AS held FROM inodes WHERE type = 2 AND id != 1 GROUP BY parent
            ) ON holder = id WHERE type = 2 AND links != 2 + coalesce(held, 0)
            """),
        ("names the wrong parent",
            "SELECT id FROM entries JOIN inodes ON id = inode WHERE type = 2 AND parent != directory"),
        ("cannot be reached from the root", """
            WITH RECURSIVE reached (id) AS (SELECT 1 UNION SELECT inode FROM entries JOIN reached ON directory = id)
            SELECT id FROM inodes WHERE links > 0 AND id NOT IN reached
            """),
        ("has an extent beyond its end, or is no regular file", """
            SELECT DISTINCT inode FROM extents LEFT JOIN inodes ON id = inode
            WHERE type IS NOT 1 OR offset < 0 OR length <= 0 OR (offset + length > size AND NOT EXISTS (
                SELECT 1 FROM splices WHERE splices.inode = id AND start < offset + length AND offset + length <= stop))
            """),
        ("has a splice but no inode, or one whose source is missing", """
            SELECT DISTINCT inode FROM splices
            WHERE inode NOT IN (SELECT id FROM inodes) OR (source != 0 AND source NOT IN (SELECT id FROM inodes))
            """),
        ("has impossible attributes",
            "SELECT id FROM inodes WHERE type NOT BETWEEN 1 AND 7 OR size < 0 OR (type = 5 AND target IS NULL)"),
        ("has extents that overlap", """
            SELECT DISTINCT inode FROM (
                SELECT inode, offset, lag(offset + length) OVER (PARTITION BY inode ORDER BY offset) AS before
                FROM extents) WHERE before > offset
            """),
        ("has an extent that names no stored data", """
            SELECT DISTINCT inode FROM extents
            LEFT JOIN chunks ON chunks.id = chunk LEFT JOIN inlines ON inlines.id = chunk
            WHERE chunk >= 0 AND chunk_offset + extents.length > coalesce(chunks.length, length(data), 0)
            """),
        ("has an extent that lies in no original", """
            SELECT DISTINCT inode FROM extents WHERE chunk < 0 AND chunk_offset + length > coalesce((
                SELECT min(piece_size, size - (chunk - id) * piece_size) FROM originals
                WHERE id <= chunk ORDER BY id DESC LIMIT 1), 0)
            """),
        ("has space figures that differ from its extents", """
            SELECT id FROM inodes LEFT JOIN (
                SELECT inode, sum(length) AS bytes, count(*) AS runs FROM extents GROUP BY inode
            ) ON inode = id WHERE used != coalesce(bytes, 0) OR inodes.extents != coalesce(runs, 0)
            """),
        ("has extended attributes but no inode",
            "SELECT DISTINCT inode FROM extended_attributes WHERE inode NOT IN (SELECT id FROM inodes)"),
        ("has a quota whose counts differ from its files", """
            SELECT directory FROM quotas LEFT JOIN (
                SELECT quota, sum(used) AS held, count(*) AS found FROM members JOIN inodes ON id = inode GROUP BY quota
            ) ON quota = directory WHERE bytes != coalesce(held, 0) OR files != coalesce(found, 0)
            """),
        ("counts against a quota that does not exist",
            "SELECT inode FROM members WHERE quota NOT IN (SELECT directory FROM quotas)"),

        // A file that got a name outside while its quota was being set may count on either side.
        ("counts against another quota than the one above it", """
            SELECT id FROM inodes AS child
            WHERE type = 2 AND id != 1 AND NOT EXISTS (SELECT 1 FROM quotas WHERE state != 0)
                AND (SELECT quota FROM members WHERE inode = id) IS NOT coalesce(
                    (SELECT directory FROM quotas WHERE directory = child.parent),
                    (SELECT quota FROM members WHERE inode = child.parent))
            """),
        ("has a quota that counts against another than the one above it", """
            SELECT directory FROM quotas LEFT JOIN members ON inode = directory
            WHERE parent != coalesce(quota, 0) AND NOT EXISTS (SELECT 1 FROM quotas WHERE state != 0)
            """),
    ];

    private static readonly (Counter Counter, string Sql)[] CounterRules =
    [
        (Counter.Files, "SELECT count(*) FROM inodes"),
        (Counter.UsedBytes, "SELECT sum(length) FROM extents"),
        (Counter.InlineBytes, "SELECT sum(length(data)) FROM inlines"),
    ];

    private bool hasNameIndex;

    public IEnumerable<Finding> Run()
    {
        foreach (var (problem, sql) in InodeRules)
        {
            foreach (var inode in database.Query(sql).ToList(row => new InodeId(row.Number(0))))
            {
                yield return new Finding(inode, problem);
            }
        }

        foreach (var (counter, sql) in CounterRules)
        {
            var actual = database.Scalar(sql) ?? 0;
            if (actual != tables.Counters[counter])
            {
                yield return new Finding(null, $"The counter {counter} is {tables.Counters[counter]}, not {actual}");
            }
        }

        var miscounted = database.Query("""
            SELECT id FROM chunks WHERE live != (SELECT coalesce(sum(extents.length), 0) FROM extents WHERE chunk = id)
            UNION ALL SELECT id FROM inlines WHERE NOT EXISTS (SELECT 1 FROM extents WHERE chunk = id)
            """);
        foreach (var id in miscounted.ToList(row => new ChunkId(row.Number(0))))
        {
            yield return new Finding(null, $"The live bytes of chunk {id.Value:x16} differ from its extents");
        }
    }

    /// <summary>Gives each path of an inode, or its number if it has none.</summary>
    public List<string> PathsOf(InodeId inode)
    {
        if (!hasNameIndex)
        {
            database.Execute("CREATE INDEX IF NOT EXISTS entries_by_inode ON entries (inode)");
            hasNameIndex = true;
        }

        var paths = NamesOf(inode).Select(name => $"{PathOf(name.Directory)}/{name.Name}").ToList();
        return paths.Count > 0 ? paths : [inode == InodeId.Root ? "/" : $"(inode {inode.Value})"];
    }

    private string PathOf(InodeId directory)
    {
        var path = "";
        for (var seen = new HashSet<InodeId>(); directory != InodeId.Root;)
        {
            if (!seen.Add(directory) || NamesOf(directory) is not [var name, ..])
            {
                return $"(inode {directory.Value}){path}";
            }

            (directory, path) = (name.Directory, $"/{name.Name}{path}");
        }

        return path;
    }

    private List<(InodeId Directory, string Name)> NamesOf(InodeId inode) => database
        .Query("SELECT directory, name FROM entries WHERE inode = ?1", inode.Value)
        .ToList(row => (new InodeId(row.Number(0)), Encoding.UTF8.GetString(row.Span(1))));
}
