namespace NfsObjectGateway.Volumes.Metadata;

internal readonly record struct Entry(InodeId Inode, long Cookie);

internal readonly record struct EntryPosition(InodeId Directory, long Cookie);

/// <summary>The names in directories.</summary>
/// <remarks>
/// No index leads from a file to its names, as it would slow every create. Instead each entry that passes through
/// here leaves a hint of where it lies, which <see cref="FindHinted"/> checks before it believes it.
/// </remarks>
internal sealed class EntryTable(Database database, int hintCount)
{
    private readonly EntryPosition[] hints = new EntryPosition[hintCount];

    public Entry? Find(InodeId directory, ReadOnlySpan<byte> name)
    {
        using var row = database.Of(directory)
            .Query("SELECT inode, cookie FROM entries WHERE directory = ?1 AND name = ?2", directory.Value)
            .Bind(2, name);
        return row.Next() ? Note(directory, new Entry(new(row.Number(0)), row.Number(1))) : null;
    }

    public List<(byte[] Name, Entry Entry)> List(InodeId directory, long afterCookie, int most) => database
        .Of(directory)
        .Query(
            "SELECT name, inode, cookie FROM entries WHERE directory = ?1 AND cookie > ?2 ORDER BY cookie LIMIT ?3",
            directory.Value,
            afterCookie,
            most)
        .ToList(row => (row.Bytes(0), Note(directory, new Entry(new(row.Number(1)), row.Number(2)))));

    /// <summary>Gives the entries of all directories, without their names, from a position on.</summary>
    public List<(InodeId Directory, Entry Entry)> Scan(EntryPosition after, int most) => database
        .Query(
            """
            SELECT directory, inode, cookie FROM entries INDEXED BY entries_by_cookie
            WHERE (directory, cookie) > (?1, ?2) ORDER BY directory, cookie LIMIT ?3
            """,
            after.Directory.Value,
            after.Cookie,
            most)
        .ToList(row => (new InodeId(row.Number(0)), new Entry(new(row.Number(1)), row.Number(2))));

    /// <summary>Gives a name of a file, if one was used lately and is still there.</summary>
    public (InodeId Directory, byte[] Name)? FindHinted(InodeId file)
    {
        var (directory, cookie) = HintOf(file);
        return List(directory, cookie - 1, most: 1) is [var (name, entry)] && entry.Inode == file
            ? (directory, name)
            : null;
    }

    /// <summary>Leaves a hint for <see cref="FindHinted"/>.</summary>
    public Entry Note(InodeId directory, Entry entry)
    {
        HintOf(entry.Inode) = new(directory, entry.Cookie);
        return entry;
    }

    public bool IsEmpty(InodeId directory) =>
        database.Scalar("SELECT 1 FROM entries WHERE directory = ?1 LIMIT 1", directory.Value) is null;

    public void Put(InodeId directory, byte[] name, Entry entry)
    {
        Note(directory, entry);
        database.Changing(directory)
            .Query("REPLACE INTO entries VALUES (?1, ?4, ?2, ?3)", directory.Value, entry.Cookie, entry.Inode.Value)
            .Bind(4, name)
            .Run();
    }

    public void Delete(InodeId directory, byte[] name) => database.Changing(directory)
        .Query("DELETE FROM entries WHERE directory = ?1 AND name = ?2", directory.Value)
        .Bind(2, name)
        .Run();

    private ref EntryPosition HintOf(InodeId file) => ref hints[(ulong)file.Value % (ulong)hints.Length];
}
