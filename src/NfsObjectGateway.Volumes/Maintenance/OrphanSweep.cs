using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Condemns what earlier epochs uploaded and never named. It lists the bucket once in a run.</summary>
/// <remarks>
/// Those epochs are fenced, and this gateway's own outbox is applied before it starts. So an object of theirs that
/// the metadata does not name now can never be named.
/// </remarks>
internal sealed class OrphanSweep(VolumeCore core, Journal journal)
{
    private const int Page = 500;

    // A gateway that keeps restarting should not list the whole bucket each time.
    private const int IntervalsBeforeSweep = 12;

    public async Task RunAsync()
    {
        if (core.Epoch == 1)
        {
            return;
        }

        await core.Lifetime.DelayAsync(core.Tuning.MaintenanceInterval * IntervalsBeforeSweep);
        await journal.InBucket.UntilAsync(core.Locked(() => journal.LastChange));
        var orphans = new List<Change>();
        foreach (var folder in new[] { Keys.Chunks, Keys.Checkpoints })
        {
            await foreach (var item in core.Bucket.Store.ListAsync(folder, null, core.Stopping))
            {
                if (core.Locked(() => IsOrphan(item.Key)))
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
        ? chunk.Epoch < core.Epoch && core.Tables.Chunks.Find(chunk) is null
        : Keys.ParseCheckpoint(key) is { } id
            && id.Epoch < core.Epoch
            && core.Tables.History.FindCheckpoint(id) is null;

    private async Task CondemnAsync(List<Change> orphans)
    {
        if (orphans.Count > 0)
        {
            await journal.UntilRoomAsync();
            core.Locked(() => journal.Append([.. orphans]));
            orphans.Clear();
        }
    }
}
