using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Rebuilds the metadata as it was at a point in the past. It only reads.</summary>
/// <remarks>It needs the log only up to that point, so damage after it is no obstacle.</remarks>
internal sealed class PastRestorer(VolumeSite site, IProgress<VolumeProgress>? progress)
{
    private readonly Restorer restorer = new(site, progress);

    /// <summary>Lists the snapshots that the bucket holds.</summary>
    public static async Task<List<Snapshot>> ListAsync(
        VolumeOptions options, VolumeEnvironment environment, CancellationToken cancellation)
    {
        using var site = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        if (await new CatalogStore(site).TryReadCurrentAsync(cancellation) is { } listed)
        {
            return [.. listed];
        }

        using var present = await new PastRestorer(site, null).NewestAsync(cancellation);
        return present.Metadata.Tables.History.Snapshots();
    }

    public async Task<Restored> RestoreAsync(PastPoint point, CancellationToken cancellation)
    {
        if (point is PastPoint.Named named && await TryOpenListedAsync(named.Snapshot, cancellation) is { } listed)
        {
            return listed;
        }

        return await RestoreByLogAsync(point, cancellation);
    }

    /// <summary>Takes no word from the catalog, as a roll-back must not.</summary>
    public async Task<Restored> RestoreByLogAsync(PastPoint point, CancellationToken cancellation)
    {
        // Only the present knows which points are still whole.
        using var present = await NewestAsync(cancellation);
        if (point is PastPoint.At(var moment))
        {
            return await new MomentRestorer(site, restorer, present, moment).RunAsync(cancellation);
        }

        var (name, history) = (((PastPoint.Named)point).Snapshot, present.Metadata.Tables.History);
        var snapshot = history.Snapshots().Find(other => other.Name == name) ?? throw PastPoint.NoSnapshot(name);
        return await restorer.Opener.OpenAsync(history.FindCheckpoint(snapshot.Checkpoint), cancellation);
    }

    private async Task<Restored?> TryOpenListedAsync(string name, CancellationToken cancellation)
    {
        var listed = await new CatalogStore(site).TryReadCurrentAsync(cancellation);
        if (listed?.FirstOrDefault(other => other.Name == name) is not { } snapshot)
        {
            return null;
        }

        try
        {
            var checkpoint = await new CheckpointStore(site).ReadManifestAsync(snapshot.Checkpoint, cancellation);
            return await restorer.Opener.OpenAsync(checkpoint, cancellation);
        }
        catch (DamageException)
        {
            // The present has a copy of the manifest, and knows whether the snapshot has just been deleted.
            return null;
        }
    }

    private async Task<Restored> NewestAsync(CancellationToken cancellation)
    {
        var newest = await restorer.UpToDamageAsync(cancellation);
        if (newest.Break is { } damage)
        {
            site.Environment.Logger.LogEndsEarly(damage.Message);
        }

        return newest;
    }
}
