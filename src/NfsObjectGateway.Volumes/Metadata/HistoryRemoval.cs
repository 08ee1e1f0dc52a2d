namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Leaves a scratch database with what a copy has: the present, the snapshots and a new log.</summary>
internal static class HistoryRemoval
{
    /// <param name="fence">The slot from which the copy's log goes on.</param>
    public static void Run(Database database, Tables tables, long fence)
    {
        var checkpoints = new CheckpointChains(tables).OfSnapshots(tables.History.Snapshots());
        tables.Records.Resumptions().Select(resumption => resumption.Put()).ToList()
            .ForEach(record => tables.Records.Set(record.Kind, record.Key, null));
        database.Execute("DELETE FROM checkpoints; DELETE FROM condemned; DELETE FROM fences; DELETE FROM calls");
        checkpoints.ForEach(checkpoint => tables.History.PutCheckpoint(checkpoint with { IsRollBack = true }, 0));
        tables.History.AddFence(fence);

        var counters = tables.Counters;
        counters[Counter.StoredBytes] = checkpoints.Sum(checkpoint => checkpoint.StoredBytes) + DropDeadChunks(tables);
        counters[Counter.Horizon] = tables.LastChange;
        counters[Counter.LogCondemned] = fence;
        counters[Counter.LogDeleted] = fence;
        counters[Counter.LogCondemnedBytes] = 0;
    }

    /// <returns>The stored size of those that are left.</returns>
    private static long DropDeadChunks(Tables tables)
    {
        var bytes = 0L;
        foreach (var chunk in tables.Chunks.All())
        {
            if (tables.Chunks.IsNeeded(chunk))
            {
                bytes += tables.Chunks.Get(chunk.Id).StoredLength;
            }
            else
            {
                tables.Chunks.Delete(chunk.Id);
            }
        }

        return bytes;
    }
}
