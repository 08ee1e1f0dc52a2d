using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Rebuilds the metadata as it was at a point in the past. It only reads.</summary>
internal sealed class PastRestorer(VolumeSite site, IProgress<VolumeProgress>? progress)
{
    private readonly Restorer restorer = new(site, progress);

    /// <summary>Lists the snapshots that the bucket holds.</summary>
    public static async Task<List<Snapshot>> ListAsync(
        VolumeOptions options, VolumeEnvironment environment, CancellationToken cancellation)
    {
        using var site = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        using var present = await new Restorer(site, null).PresentAsync(cancellation);
        return present.Metadata.Tables.History.Snapshots();
    }

    public async Task<Restored> RestoreAsync(PastPoint point, CancellationToken cancellation)
    {
        // Only the present knows which points are still whole.
        using var present = await restorer.PresentAsync(cancellation);
        var history = present.Metadata.Tables.History;
        if (point is PastPoint.Named(var name))
        {
            var snapshot = history.Snapshots().Find(other => other.Name == name) ?? throw PastPoint.NoSnapshot(name);
            return await restorer.OpenAsync(history.FindCheckpoint(snapshot.Checkpoint), cancellation);
        }

        return await RestoreAsync(present.Metadata, ((PastPoint.At)point).Time, cancellation);
    }

    private async Task<Restored> RestoreAsync(
        MetadataStore present, DateTimeOffset moment, CancellationToken cancellation)
    {
        if (moment > site.Environment.Time.GetUtcNow())
        {
            throw new VolumeException($"{PastPoint.Format(moment)} is in the future. Give an earlier time.");
        }

        var (time, counters) = (Timestamp.From(moment).Value, present.Tables.Counters);
        var starts = present.Tables.History.Checkpoints().Select(row => row.Checkpoint)
            .Where(
                checkpoint => checkpoint.StartsRestore(counters[Counter.LogCondemned]) && checkpoint.Time.Value <= time)
            .Reverse<Checkpoint?>()
            .Concat(counters[Counter.LogCondemned] == 0 ? [null] : Array.Empty<Checkpoint?>())
            .ToList();
        foreach (var start in starts)
        {
            Restored past;
            try
            {
                past = await restorer.OpenAsync(start, cancellation);
            }
            catch (DamageException damage) when (start != starts[^1])
            {
                site.Environment.Logger.CheckpointDamaged(damage.Message);
                continue;
            }

            await restorer.ReplayAsync(
                past, present.Local.Position.Sequence, set => set.Time.Value <= time, cancellation);
            if (past.Metadata.Tables.LastChange >= Math.Max(1, counters[Counter.Horizon]))
            {
                return past;
            }

            past.Dispose();
            break;
        }

        throw new VolumeException(
            $"{PastPoint.Format(moment)} is before the history that is kept. Give a later time or a snapshot.");
    }
}
