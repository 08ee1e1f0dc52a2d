using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Condemns what earlier epochs uploaded and never named. It lists the bucket once in a run.</summary>
/// <remarks>
/// Those epochs are fenced, and this gateway's own outbox is applied before it starts. So an object of theirs that
/// the metadata does not name now can never be named.
/// </remarks>
internal sealed class OrphanSweep(
    VolumeOptions options,
    VolumeBucket bucket,
    Lifetime lifetime,
    VolumeLock gate,
    Tables tables,
    EpochCounter ids,
    Journal journal)
{
    private const int Page = 500;

    // A gateway that keeps restarting should not list the whole bucket each time.
    private const int IntervalsBeforeSweep = 12;

    public async Task RunAsync()
    {
        if (ids.Epoch == 1)
        {
            return;
        }

        await lifetime.DelayAsync(options.Tuning.MaintenanceInterval * IntervalsBeforeSweep);
        await journal.InBucket.UntilAsync(gate.Run(() => journal.LastChange));
        var orphans = new List<Change>();
        foreach (var folder in new[] { Keys.Chunks, Keys.Checkpoints })
        {
            await foreach (var item in bucket.Store.ListAsync(folder, null, lifetime.Stopping))
            {
                if (gate.Run(() => IsOrphan(item.Key)))
                {
                    orphans.Add(new CondemnOrphan(item.Key));
                }

                if (orphans.Count == Page)
                {
                    await CondemnAsync(orphans);
                }
            }
        }

        await CondemnAsync(orphans);
    }

    private bool IsOrphan(string key) => Keys.ParseChunk(key) is { } chunk
        ? chunk.Epoch < ids.Epoch && tables.Chunks.Find(chunk) is null
        : Keys.ParseCheckpoint(key) is { } id
            && id.Epoch < ids.Epoch
            && tables.History.FindCheckpoint(id) is null;

    private async Task CondemnAsync(List<Change> orphans)
    {
        if (orphans.Count > 0)
        {
            await journal.UntilRoomAsync();
            gate.Run(() => journal.Append([.. orphans]));
            orphans.Clear();
        }
    }
}
