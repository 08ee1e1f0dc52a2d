using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Makes this process the volume's writer: it catches up with the log and takes a new epoch.</summary>
internal sealed class Succession(VolumeSite site, IProgress<VolumeProgress>? progress)
{
    private readonly LogStore log = new(site.Bucket);
    private readonly LocalMetadata local = new(site, progress);
    private readonly Guid writer = site.Environment.NewId();
    private LogObject? newest;

    /// <returns>The metadata, whose position is just after this writer's fence.</returns>
    public async Task<MetadataStore> RunAsync(CancellationToken cancellation)
    {
        var metadata = await local.OpenAsync(cancellation);
        try
        {
            var mayTakeOver = site.Options.TakeOver || site.Options.Standby || !metadata.Local.HasServed;
            while (true)
            {
                if (!await TryCatchUpAsync(metadata, mayTakeOver, cancellation))
                {
                    metadata = await local.ReplaceAsync(metadata, cancellation);
                }
                else if (metadata.Local.Position.Writer == writer)
                {
                    // The listing that found this fence found nothing later, so its slot is not a collected one.
                    var promised = site.Options.Durability == Durability.Bucket
                        ? Math.Min(metadata.Local.Promised, metadata.Tables.LastChange)
                        : long.MaxValue;
                    await SaveAsync(metadata, new(metadata.Local.Position, [writer], HasServed: true, promised));
                    return metadata;
                }
                else if (!site.Options.Standby || await TryStandByAsync(metadata, cancellation))
                {
                    await FenceAsync(metadata, mayTakeOver, cancellation);
                }
                else
                {
                    metadata = await local.ReplaceAsync(metadata, cancellation);
                }
            }
        }
        catch
        {
            metadata.Dispose();
            throw;
        }
    }

    private async Task<bool> TryCatchUpAsync(MetadataStore metadata, bool mayTakeOver, CancellationToken cancellation)
    {
        var (position, writers, _, _) = metadata.Local;
        var head = await log.FindHeadAsync(position.Sequence, cancellation);
        if (head == 0)
        {
            return true;
        }

        // Only a live writer can have collected the head, by writing on.
        newest = await log.TryReadAsync(head, cancellation);

        // Following a writer that has resigned stops nobody, and with an empty outbox it loses nothing.
        var isVacant = newest?.Kind == LogKind.Resignation && metadata.Tables.LastChange == position.LastChange;
        if (!mayTakeOver && !isVacant && (newest is null || !writers.Contains(newest.Writer)))
        {
            throw new FencedException(
                $"Another gateway has written to the volume in {site.Bucket.Store.Location} since this one did. "
                + "To stop that one and serve from here, start with --take-over.");
        }

        if (head == position.Sequence)
        {
            return newest?.Writer == position.Writer;
        }

        try
        {
            await new Replay(site, metadata) { Progress = progress }.ToAsync(head, cancellation);
            return true;
        }
        catch (DamageException)
        {
            return false;
        }
    }

    private async Task<bool> TryStandByAsync(MetadataStore metadata, CancellationToken cancellation)
    {
        // An earlier run from this data directory has ended, or this one would not hold its lock.
        if (newest is null || newest.Kind == LogKind.Resignation || metadata.Local.Writers.Contains(newest.Writer))
        {
            return true;
        }

        try
        {
            progress?.Report(VolumeProgress.StandingBy);
            await Standby.WaitAsync(site, metadata, cancellation);
            return true;
        }
        catch (DamageException)
        {
            return false;
        }
    }

    private async Task FenceAsync(MetadataStore metadata, bool mayTakeOver, CancellationToken cancellation)
    {
        var (position, writers, _, _) = metadata.Local;
        if (position.Epoch >= EpochCounter.LastEpoch)
        {
            throw new VolumeException("The volume has used up its epochs. Copy its files to a new volume.");
        }

        // The id is durable first, so that the next start knows a fence that lands after a crash for its own.
        await SaveAsync(metadata, metadata.Local with { Writers = [.. writers.Union([writer])] });
        var sequence = position.Sequence + 1;
        if (site.Options.Standby)
        {
            if (!await log.OfferFenceAsync(sequence, writer, cancellation))
            {
                await Task.Delay(Follower.Interval, site.Environment.Time, cancellation);
            }

            return;
        }

        if (!mayTakeOver)
        {
            await log.TryFenceAsync(sequence, writer, cancellation);
            return;
        }

        // A busy writer fills slot after slot. Listing beside each attempt keeps this one on its heels.
        async Task<bool> IsOwnAsync(long? slot) =>
            slot is not null && (await log.TryReadAsync(slot.Value, cancellation))?.Writer == writer;

        long? tried = null;
        while (true)
        {
            var listing = log.FindHeadAsync(sequence - 1, cancellation);
            var fencing = log.TryFenceAsync(sequence, writer, cancellation);

            // A fence whose reply was lost looks like a slot that another writer took.
            var landed = IsOwnAsync(tried);
            await Task.WhenAll(listing, fencing, landed);
            if (await fencing || await landed)
            {
                return;
            }

            tried = sequence;
            sequence = Math.Max(sequence, await listing) + 1;
        }
    }

    private async Task SaveAsync(MetadataStore metadata, LocalState state)
    {
        metadata.Local = state;
        metadata.Commit();
        await site.Environment.Disk.SyncAsync(metadata.WalPath);

        // This writes again any page that a failed fsync in the last run left only in the kernel's memory.
        metadata.RestartWal();
    }
}
