using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Sees to it that the bucket's catalog of snapshots is right, or else gone. One caller at a time.</summary>
internal sealed class SnapshotLister(VolumeSite site, VolumeLock gate, Tables tables, EpochCounter ids, Journal journal)
{
    private readonly VolumeBucket bucket = site.Bucket;
    private readonly CatalogStore catalogs = new(site);

    // The catalogs that may be in the bucket, or null before the first look.
    private List<string>? keys;

    // What the last of those lists, or null if that is not known.
    private IReadOnlyList<Snapshot>? listed;
    private bool isLastWritten = true;

    public async Task UpdateAsync(CancellationToken cancellation)
    {
        if (keys is null)
        {
            var found = await catalogs.ListAsync(cancellation);
            listed = await catalogs.TryReadAsync(found.LastOrDefault(), cancellation);
            keys = found;
        }

        var (snapshots, change) = gate.Run(() => (tables.History.Snapshots(), journal.LastChange));
        var newest = gate.Run(() => tables.History.Checkpoints() is [.., var last] ? last.Checkpoint.Id : default);
        if (listed?.SequenceEqual(snapshots) != true || !CatalogStore.IsAfter(keys[^1], newest))
        {
            await journal.InBucket.UntilAsync(change, cancellation);
            keys.Add(Keys.Catalog(ids.Next()));
            listed = snapshots;
            isLastWritten = false;
        }

        if (!isLastWritten && !bucket.Store.IsFull)
        {
            isLastWritten = await catalogs.TryWriteAsync(keys[^1], snapshots, cancellation);
        }

        if (keys.Count > 1)
        {
            await RemoveAsync(keys[..^1], isLastWritten ? keys[^1] : null, cancellation);
            keys.RemoveRange(0, keys.Count - 1);
        }
    }

    /// <param name="current">The catalog that stays, if any.</param>
    private async Task RemoveAsync(List<string> outdated, string? current, CancellationToken cancellation)
    {
        var number = gate.Run(() => journal.Append([.. outdated.Select(key => new CondemnOrphan(key))]));

        // One that readers would take for the newest cannot wait for the collector.
        if (outdated.Exists(key => string.CompareOrdinal(key, current) > 0))
        {
            await journal.InBucket.UntilAsync(number, cancellation);
            await bucket.Store.DeleteAsync(outdated, cancellation);
        }
    }
}
