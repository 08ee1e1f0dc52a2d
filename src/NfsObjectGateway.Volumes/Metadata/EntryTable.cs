namespace NfsObjectGateway.Volumes.Metadata;

internal readonly record struct Entry(InodeId Inode, long Cookie);

/// <summary>The names in directories.</summary>
internal sealed class EntryTable(Database database)
{
    public Entry? Find(InodeId directory, ReadOnlySpan<byte> name)
    {
        using var row = database.Of(directory)
            .Query("SELECT inode, cookie FROM entries WHERE directory = ?1 AND name = ?2", directory.Value)
            .Bind(2, name);
        return row.Next() ? new Entry(new(row.Number(0)), row.Number(1)) : null;
    }

    public List<(byte[] Name, Entry Entry)> List(InodeId directory, long afterCookie, int most) => database
        .Of(directory)
        .Query(
            "SELECT name, inode, cookie FROM entries WHERE directory = ?1 AND cookie > ?2 ORDER BY cookie LIMIT ?3",
            directory.Value,
            afterCookie,
            most)
        .ToList(row => (row.Bytes(0), new Entry(new(row.Number(1)), row.Number(2))));

    public bool IsEmpty(InodeId directory) =>
        database.Scalar("SELECT 1 FROM entries WHERE directory = ?1 LIMIT 1", directory.Value) is null;

    public void Put(InodeId directory, byte[] name, Entry entry) => database.Changing(directory)
        .Query("REPLACE INTO entries VALUES (?1, ?4, ?2, ?3)", directory.Value, entry.Cookie, entry.Inode.Value)
        .Bind(4, name)
        .Run();

    public void Delete(InodeId directory, byte[] name) => database.Changing(directory)
        .Query("DELETE FROM entries WHERE directory = ?1 AND name = ?2", directory.Value)
        .Bind(2, name)
        .Run();
}
