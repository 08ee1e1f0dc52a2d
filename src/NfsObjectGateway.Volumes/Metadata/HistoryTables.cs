using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The checkpoints, snapshots and fences in the bucket, and the objects that are about to leave it.</summary>
internal sealed class HistoryTables(Database database)
{
    private List<Snapshot>? snapshots;

    /// <summary>Oldest first. It is the same list for as long as none is added or deleted.</summary>
    public IReadOnlyList<Snapshot> CurrentSnapshots => snapshots ??= database
        .Query("SELECT name, checkpoint, change, time FROM snapshots ORDER BY change, name")
        .ToList(row => new Snapshot(row.Text(0), new(row.Number(1)), row.Number(2), new(row.Number(3))));

    /// <summary>Gives every checkpoint, oldest first, with the number of the change set that named it.</summary>
    public List<(Checkpoint Checkpoint, long Named)> Checkpoints() => database
        .Query("SELECT manifest, named FROM checkpoints ORDER BY id")
        .ToList(row => (ReadCheckpoint(row), row.Number(1)));

    public Checkpoint? FindCheckpoint(CheckpointId id) =>
        database.Query("SELECT manifest FROM checkpoints WHERE id = ?1", id.Value).FirstOrDefault(ReadCheckpoint);

    public void PutCheckpoint(Checkpoint checkpoint, long named) => database
        .Query("INSERT INTO checkpoints VALUES (?1, ?2, ?3)", checkpoint.Id.Value, named)
        .Bind(3, Binary.Encode(checkpoint.Write))
        .Run();

    public void DeleteCheckpoint(CheckpointId id) => database.Run("DELETE FROM checkpoints WHERE id = ?1", id.Value);

    public List<Snapshot> Snapshots() => [.. CurrentSnapshots];

    public void PutSnapshot(Snapshot snapshot)
    {
        snapshots = null;
        database
            .Query(
                "INSERT INTO snapshots VALUES (?4, ?1, ?2, ?3)",
                snapshot.Checkpoint.Value,
                snapshot.LastChange,
                snapshot.Time.Value)
            .Bind(4, snapshot.Name)
            .Run();
    }

    public void DeleteSnapshot(string name)
    {
        snapshots = null;
        database.Query("DELETE FROM snapshots WHERE name = ?1").Bind(1, name).Run();
    }

    /// <summary>Drops what is kept in memory.</summary>
    public void Forget() => snapshots = null;

    public void Condemn(string key) => database.Query("REPLACE INTO condemned VALUES (?1)").Bind(1, key).Run();

    public List<string> Condemned(int most) =>
        database.Query("SELECT key FROM condemned LIMIT ?1", most).ToList(row => row.Text(0));

    public void Forget(string key) => database.Query("DELETE FROM condemned WHERE key = ?1").Bind(1, key).Run();

    public void AddFence(long sequence) => database.Run("REPLACE INTO fences VALUES (?1)", sequence);

    public List<long> Fences(long after, long upTo) => database
        .Query("SELECT sequence FROM fences WHERE sequence > ?1 AND sequence <= ?2", after, upTo)
        .ToList(row => row.Number(0));

    private static Checkpoint ReadCheckpoint(Query row) =>
        Binary.Decode(row.Bytes(0), "A checkpoint's record", Checkpoint.Read);
}
