namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>A range of a file that reads as a hole, or as a range of another file, whatever its extents say.</summary>
/// <remarks>
/// It lets one small change set truncate, punch or clone any number of extents. Later sets bring the extents into
/// line a few at a time, and the splice shrinks with each. Until it is gone, its source's data must not change.
/// </remarks>
/// <param name="Source">The file that the range shows, or the default for a hole.</param>
/// <param name="Shift">What to add to an offset in the source to get the offset in this file.</param>
internal readonly record struct Splice(InodeId Inode, long Start, long End, InodeId Source = default, long Shift = 0)
{
    public bool IsHole => Source == default;

    public long SourceStart => Start - Shift;

    public long SourceEnd => End - Shift;

    /// <summary>Where an extent of the source, which must overlap the range, lies in this file.</summary>
    public Extent Place(Extent inSource)
    {
        var part = inSource.Clip(SourceStart, SourceEnd);
        return part with { Offset = part.Offset + Shift };
    }
}

/// <summary>The splices that are not worked off yet. Those of one file never overlap.</summary>
internal sealed class SpliceTable(Database database)
{
    /// <summary>Nearly always true, and then no call here touches the database.</summary>
    public bool IsEmpty { get; private set; } = true;

    public void Load() => IsEmpty = database.Scalar("SELECT 1 FROM splices LIMIT 1") is null;

    /// <summary>Gives, in order and whole, the splices that overlap a range.</summary>
    public IReadOnlyList<Splice> Overlapping(InodeId inode, long start, long end, int most = int.MaxValue)
    {
        if (IsEmpty)
        {
            return [];
        }

        const string Sql = """
            SELECT * FROM splices
            WHERE inode = ?1 AND start < ?3 AND stop > ?2
                AND start >= coalesce((SELECT max(start) FROM splices WHERE inode = ?1 AND start <= ?2), 0)
            ORDER BY start LIMIT ?4
            """;
        return database.Query(Sql, inode.Value, start, end, most).ToList(Read);
    }

    /// <summary>The first splice of the next file that has one. After the last file comes the first.</summary>
    public Splice? Next(InodeId after) => FirstFrom(after.Value + 1) ?? FirstFrom(long.MinValue);

    public bool Has(InodeId inode) => Exists("SELECT 1 FROM splices WHERE inode = ?1 LIMIT 1", inode);

    /// <summary>Whether a splice of the file shows another file's data.</summary>
    public bool Borrows(InodeId inode) =>
        Exists("SELECT 1 FROM splices INDEXED BY borrowers WHERE inode = ?1 AND source != 0 LIMIT 1", inode);

    /// <summary>The splices that show other files' data.</summary>
    public IReadOnlyList<Splice> Borrowing() =>
        IsEmpty ? [] : database.Query("SELECT * FROM splices INDEXED BY borrowers WHERE source != 0").ToList(Read);

    /// <summary>Whether the file is the source of a splice.</summary>
    public bool Lends(InodeId inode) => Exists("SELECT 1 FROM splices WHERE source = ?1 AND source != 0", inode);

    /// <summary>Stores a splice, in place of whatever parts of others it covers.</summary>
    public void Put(Splice splice)
    {
        Remove(splice.Inode, splice.Start, splice.End);
        Insert(splice);
    }

    /// <summary>Takes a range out of a file's splices.</summary>
    public void Remove(InodeId inode, long start, long end)
    {
        if (Overlapping(inode, start, end) is not [var first, ..] covered)
        {
            return;
        }

        var last = covered[^1];
        database.Run(
            "DELETE FROM splices WHERE inode = ?1 AND start BETWEEN ?2 AND ?3", inode.Value, first.Start, last.Start);
        if (first.Start < start)
        {
            Insert(first with { End = start });
        }

        if (last.End > end)
        {
            Insert(last with { Start = end });
        }

        Load();
    }

    private void Insert(Splice splice)
    {
        var (inode, start, end, source, shift) = splice;
        database.Run("INSERT INTO splices VALUES (?1, ?2, ?3, ?4, ?5)", inode.Value, start, end, source.Value, shift);
        IsEmpty = false;
    }

    private bool Exists(string sql, InodeId inode) => !IsEmpty && database.Scalar(sql, inode.Value) is not null;

    private Splice? FirstFrom(long inode)
    {
        using var row = database.Query("SELECT * FROM splices WHERE inode >= ?1 ORDER BY inode, start LIMIT 1", inode);
        return row.Next() ? Read(row) : null;
    }

    private static Splice Read(Query row) =>
        new(new(row.Number(0)), row.Number(1), row.Number(2), new(row.Number(3)), row.Number(4));
}
