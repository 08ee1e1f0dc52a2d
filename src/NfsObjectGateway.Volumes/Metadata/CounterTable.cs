namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The volume's single numbers. The values of this type are stored.</summary>
internal enum Counter
{
    LastChange = 0,
    LastChangeTime = 1,
    LastInode = 2,
    Files = 3,

    /// <summary>The length of all extents.</summary>
    UsedBytes = 4,
    InlineBytes = 5,

    /// <summary>The stored size of all chunks and checkpoints that are not condemned.</summary>
    StoredBytes = 6,

    /// <summary>The state after an earlier change set can no longer be restored, but for snapshots.</summary>
    Horizon = 7,

    /// <summary>The log objects up to this sequence are doomed, apart from fences.</summary>
    LogCondemned = 8,
    LogCondemnedBytes = 9,
    LogDeleted = 10,
}

/// <summary>Holds the counters in memory, and writes those that moved when the transaction ends.</summary>
internal sealed class CounterTable(Database database)
{
    private readonly long[] values = new long[Enum.GetValues<Counter>().Length];
    private readonly long[] saved = new long[Enum.GetValues<Counter>().Length];

    public ref long this[Counter counter] => ref values[(int)counter];

    public void Load()
    {
        for (var id = 0; id < values.Length; id++)
        {
            values[id] = saved[id] = database.Scalar("SELECT value FROM counters WHERE id = ?1", id) ?? 0;
        }
    }

    public void Save()
    {
        for (var id = 0; id < values.Length; id++)
        {
            if (values[id] != saved[id])
            {
                database.Run("REPLACE INTO counters VALUES (?1, ?2)", id, values[id]);
                saved[id] = values[id];
            }
        }
    }
}
