namespace NfsObjectGateway.Volumes.Metadata;

internal sealed class ExtendedAttributeTable(Database database)
{
    public byte[]? Find(InodeId inode, ReadOnlySpan<byte> name) => database
        .Query("SELECT value FROM extended_attributes WHERE inode = ?1 AND name = ?2", inode.Value)
        .Bind(2, name)
        .FirstOrDefault(row => row.Bytes(0));

    /// <summary>Leaves out the engine's own, whose names begin with a zero byte.</summary>
    public List<byte[]> Names(InodeId inode) => database
        .Query("SELECT name FROM extended_attributes WHERE inode = ?1 AND name >= x'01' ORDER BY name", inode.Value)
        .ToList(row => row.Bytes(0));

    /// <summary>Whether a file has an attribute, how many others it has, and their names' and values' bytes.</summary>
    public (bool Exists, long Others, long OtherBytes) Measure(InodeId inode, ReadOnlySpan<byte> name)
    {
        const string Sql = """
            SELECT sum(name = ?2), sum(name != ?2), sum((name != ?2) * (length(name) + length(value)))
            FROM extended_attributes WHERE inode = ?1 AND name >= x'01'
            """;
        using var row = database.Query(Sql, inode.Value).Bind(2, name);
        row.Next();
        return (row.Number(0) > 0, row.Number(1), row.Number(2));
    }

    public void Set(InodeId inode, byte[] name, byte[]? value)
    {
        var query = value is null
            ? database.Query("DELETE FROM extended_attributes WHERE inode = ?1 AND name = ?2", inode.Value)
            : database.Query("REPLACE INTO extended_attributes VALUES (?1, ?2, ?3)", inode.Value).Bind(3, value);
        query.Bind(2, name).Run();
    }

    public void DeleteAll(InodeId inode) =>
        database.Run("DELETE FROM extended_attributes WHERE inode = ?1", inode.Value);
}
