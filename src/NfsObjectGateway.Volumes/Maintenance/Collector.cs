using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Deletes condemned objects, once the record that condemns them is in the bucket.</summary>
internal sealed class Collector(
    VolumeOptions options, VolumeBucket bucket, Lifetime lifetime, VolumeLock gate, Tables tables, Journal journal)
{
    private const int Page = 1000;


    public async Task RunAsync()
    {
        while (true)
        {
            await lifetime.DelayAsync(options.Tuning.MaintenanceInterval);
            while (await DeleteAsync(NextObjects) | await DeleteAsync(NextLogObjects))
            {
            }
        }
    }

    private Batch? NextObjects() => tables.History.Condemned(Page) is [_, ..] keys
        ? new Batch(keys, [.. keys.Select(key => new ForgetCondemned(key))])
        : null;

    // Fences stay for good: each is what stops the writer before it, however long that one was paused.
    private Batch? NextLogObjects()
    {
        var after = tables.Counters[Counter.LogDeleted];
        var count = (int)Math.Min(Page, tables.Counters[Counter.LogCondemned] - after);
        if (count <= 0)
        {
            return null;
        }

        var sequences = Enumerable.Range(1, count).Select(step => after + step);
        return new Batch(
            [.. sequences.Except(tables.History.Fences(after, after + count)).Select(Keys.Log)],
            [new RaiseCounter(Counter.LogDeleted, after + count)]);
    }

    private async Task<bool> DeleteAsync(Func<Batch?> next)
    {
        var (batch, number) = gate.Run(() => (next(), journal.LastChange));
        if (batch is null)
        {
            return false;
        }

        // The local disk too, or a restart could need log objects that are gone and have to restore afresh.
        await journal.InBucket.UntilAsync(number);
        await journal.OnDisk.UntilAsync(number);
        if (batch.Keys.Count > 0)
        {
            await bucket.Store.DeleteAsync(batch.Keys, lifetime.Stopping);
        }

        await journal.UntilRoomAsync();
        gate.Run(() => journal.Append(batch.Done));
        return true;
    }

    private sealed record Batch(List<string> Keys, List<Change> Done);
}
