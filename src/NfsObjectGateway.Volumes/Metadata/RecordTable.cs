namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>What the protocols keep in the volume: records of clients, and the identities of recent calls.</summary>
internal sealed class RecordTable(Database database)
{
    private const int CallSlots = 16384;

    public bool HasCalls => database.Scalar("SELECT 1 FROM calls LIMIT 1") is not null;

    /// <summary>The last change set that had a call since the database was opened, or zero.</summary>
    public long LastCall { get; private set; }

    public List<(byte[] Key, byte[] Value)> List(string kind) => database
        .Query("SELECT key, value FROM records WHERE kind = ?1 ORDER BY key")
        .Bind(1, kind)
        .ToList(row => (row.Bytes(0), row.Bytes(1)));

    public byte[]? Find(string kind, ReadOnlySpan<byte> key) => database
        .Query("SELECT value FROM records WHERE kind = ?1 AND key = ?2")
        .Bind(1, kind)
        .Bind(2, key)
        .FirstOrDefault(row => row.Bytes(0));

    public void Set(string kind, byte[] key, byte[]? value)
    {
        var query = value is null
            ? database.Query("DELETE FROM records WHERE kind = ?1 AND key = ?2")
            : database.Query("REPLACE INTO records VALUES (?1, ?2, ?3)").Bind(3, value);
        query.Bind(1, kind).Bind(2, key).Run();
    }

    public void PutCall(long change, ulong identity, InodeId inode)
    {
        database.Run("REPLACE INTO calls VALUES (?1, ?2, ?3)", change % CallSlots, (long)identity, inode.Value);
        LastCall = change;
    }

    /// <remarks>A slot tells how many sets ago it was filled, or too few if it was passed over since.</remarks>
    public void ForgetCalls(long change, long upTo) =>
        database.Run("DELETE FROM calls WHERE (?1 - slot) % ?2 >= ?1 - ?3", change, CallSlots, upTo);

    public List<(ulong Identity, InodeId Inode)> Calls() => database
        .Query("SELECT identity, inode FROM calls")
        .ToList(row => ((ulong)row.Number(0), new InodeId(row.Number(1))));
}
