using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Keeps a read-only volume up with its writer. Each change set appears whole, under the lock.</summary>
internal sealed class Replica(
    VolumeSite site, Lifetime lifetime, VolumeLock gate, MetadataStore metadata, ChunkCache cache)
{
    private readonly Condition changed = gate.NewCondition();
    private long roundsBegun;
    private long roundsDone;
    private long roundWanted;
    private long caughtUp = site.Environment.Time.GetTimestamp();

    /// <summary>The most that the files can be behind the bucket.</summary>
    public TimeSpan Lag => site.Environment.Time.GetElapsedTime(Volatile.Read(ref caughtUp));

    /// <summary>Brings a data directory up to the head of the log, or restores it if it cannot follow.</summary>
    public static async Task<MetadataStore> OpenAsync(
        VolumeSite site, IProgress<VolumeProgress>? progress, CancellationToken cancellation)
    {
        var local = new LocalMetadata(site, progress);
        var metadata = await local.OpenAsync(cancellation);
        try
        {
            if (metadata.Local.HasServed)
            {
                throw new VolumeException(
                    $"The data directory {site.Directory.Root} is that of a gateway that writes. Give a read-only "
                    + "gateway a --data-dir of its own.");
            }

            try
            {
                await new Follower(site, metadata).PollAsync(isSure: true, cancellation);
            }
            catch (DamageException)
            {
                metadata = await local.ReplaceAsync(metadata, isOtherHistory: false, cancellation);
            }

            return metadata.Tables.LastChange > 0
                ? metadata
                : throw new VolumeException(
                    $"The volume in {site.Bucket.Store.Location} is still empty. Start its writer first.");
        }
        catch (Exception failure)
        {
            LocalMetadata.NoteDamage(site.Directory.Metadata, failure);
            metadata.Dispose();
            throw;
        }
    }

    /// <summary>Waits until all that is in the log now has been applied.</summary>
    public ValueTask<bool> CatchUpAsync(CancellationToken cancellation)
    {
        using (gate.Enter())
        {
            var round = roundWanted = roundsBegun + 1;
            changed.Pulse();
            return changed.WaitAsync(() => roundsDone >= round, site.Options.Tuning.StorePatience, cancellation);
        }
    }

    public async Task RunAsync()
    {
        var follower = new Follower(site, metadata, gate);
        while (true)
        {
            await changed.WaitAsync(() => roundWanted > roundsBegun, Follower.Interval);
            var began = site.Environment.Time.GetTimestamp();
            var isWanted = gate.Run(BeginRound);
            try
            {
                await follower.PollAsync(isSure: isWanted, lifetime.Stopping);
            }
            catch (DamageException)
            {
                await RestoreAsync();
            }

            using (gate.Enter())
            {
                (roundsDone, caughtUp) = (roundsBegun, began);
                changed.Pulse();
            }
        }
    }

    /// <returns>Whether a reader waits for this round.</returns>
    private bool BeginRound()
    {
        roundsBegun++;
        return roundWanted >= roundsBegun;
    }

    // The writer has collected log objects that this gateway had yet to read, or the bucket holds another history.
    private async Task RestoreAsync()
    {
        cache.Clear();
        using var restored = await new Restorer(site, null).PresentAsync(lifetime.Stopping);
        var state = restored.Metadata.Local;
        restored.Metadata.Dispose();
        gate.Run(() =>
        {
            metadata.Replace(restored.Scratch.Path, state);
            cache.Clear();
        });
    }
}
