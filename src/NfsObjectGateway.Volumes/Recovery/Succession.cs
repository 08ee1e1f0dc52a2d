using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Makes this process the volume's writer: it catches up with the log and takes a new epoch.</summary>
/// <param name="format">Gives the changes that make an empty volume a file system, for a time and an epoch.</param>
internal sealed class Succession(
    VolumeSite site, IProgress<VolumeProgress>? progress, Func<Timestamp, uint, Change[]> format)
{
    private readonly VolumeOptions options = site.Options;
    private readonly LogStore log = new(site.Bucket);
    private readonly LocalMetadata local = new(site, progress);
    private readonly Standby standby = new(site);
    private readonly Guid writer = site.Environment.NewId();
    private readonly bool keepsReserve = site.Bucket.Marker.StoredFormat > VolumeMarker.FirstFormat;

    // Those of the data directory as it was found, which a restore in between must not make strangers.
    private Guid[] earlierWriters = [];
    private bool mayTakeOver;
    private bool isVacant;

    private enum Standing
    {
        /// <summary>The metadata holds all of the log.</summary>
        Level,

        /// <summary>It has fallen behind collection, or another writer has overtaken its outbox.</summary>
        Behind,

        /// <summary>The bucket has been put back, or is a copy that went its own way.</summary>
        OtherHistory,
    }

    /// <returns>The metadata, whose position is just after this writer's fence, and the ids of its epoch.</returns>
    public async Task<(MetadataStore Metadata, EpochCounter Ids)> RunAsync(CancellationToken cancellation)
    {
        var metadata = await local.OpenAsync(cancellation);
        try
        {
            mayTakeOver = options.TakeOver || options.Standby || !metadata.Local.HasServed;
            earlierWriters = metadata.Local.Writers;
            while (true)
            {
                var standing = await CatchUpAsync(metadata, cancellation);
                if (standing != Standing.Level)
                {
                    metadata = await local.ReplaceAsync(metadata, standing == Standing.OtherHistory, cancellation);
                }
                else if (metadata.Local.Position.Writer == writer)
                {
                    // The listing that found this fence found nothing later, so its slot is not a collected one.
                    return (metadata, await BeginEpochAsync(metadata, cancellation));
                }
                else if (await TryStandByAsync(metadata, cancellation))
                {
                    await FenceAsync(metadata, cancellation);
                }
            }
        }
        catch
        {
            metadata.Dispose();
            throw;
        }
    }

    private async Task<Standing> CatchUpAsync(MetadataStore metadata, CancellationToken cancellation)
    {
        var position = metadata.Local.Position;
        if (await FindHeadAsync(position.Sequence, cancellation) is not { } head)
        {
            return Standing.OtherHistory;
        }

        isVacant = head == 0;
        if (head == 0)
        {
            return Standing.Level;
        }

        var anchor = await ReadAnchorAsync(metadata, cancellation);
        var newest = head == position.Sequence ? anchor : await log.InspectAsync(head, cancellation);
        isVacant = newest?.Object?.Kind == LogKind.Resignation;
        CheckMayFollow(metadata, head, newest);
        if (anchor?.Contradicts(position) == true)
        {
            return Standing.OtherHistory;
        }

        try
        {
            await new Replay(site, metadata) { Progress = progress }.ToAsync(head, cancellation);
        }
        catch (DamageException)
        {
            return Standing.Behind;
        }

        if (anchor is not { Object: null } || position.Sequence <= metadata.Tables.Counters[Counter.LogCondemned])
        {
            return Standing.Level;
        }

        // Only a live writer can have collected what was the head a moment ago, by writing on.
        if (anchor.Damage is null && head == position.Sequence)
        {
            return Standing.Behind;
        }

        if (metadata.Local.UnsoundFrom == 0)
        {
            site.Environment.Logger.LogMended($"{site.Bucket.Describe(Keys.Log(position.Sequence))} cannot be read");
        }

        metadata.Local = metadata.Local.WithUnsoundLog(position.Sequence);
        return Standing.Level;
    }

    /// <returns>Null if the log ends earlier, and the user has said that the bucket is to win.</returns>
    private async Task<long?> FindHeadAsync(long known, CancellationToken cancellation)
    {
        try
        {
            return await log.FindHeadAsync(known, cancellation);
        }
        catch (ShortenedLogException) when (options.TakeOver)
        {
            return null;
        }
        catch (ShortenedLogException shortened)
        {
            throw new VolumeException(
                $"{shortened.Message} If the store was put back on purpose, start once with --take-over.", shortened);
        }
    }

    /// <summary>Reads the slot that the metadata holds last, unless that can tell nothing.</summary>
    private async Task<LogSlot?> ReadAnchorAsync(MetadataStore metadata, CancellationToken cancellation)
    {
        var sequence = metadata.Local.Position.Sequence;
        var mayBeOverwritten = options.SingleWriter
            && (metadata.Local.UnsoundFrom != 0 || metadata.Tables.History.Fences(sequence - 1, sequence).Count > 0);
        return sequence == 0 || mayBeOverwritten ? null : await log.InspectAsync(sequence, cancellation);
    }

    private void CheckMayFollow(MetadataStore metadata, long head, LogSlot? newest)
    {
        var (position, writers, _, _) = metadata.Local;

        // Following a writer that has resigned stops nobody, and with an empty outbox it loses nothing.
        var losesNothing = isVacant && metadata.Tables.LastChange == position.LastChange;
        if (mayTakeOver || losesNothing || newest is null)
        {
            return;
        }

        if (newest.Damage is not null && head > position.Sequence)
        {
            throw newest.Damage;
        }

        var newestWriter = newest.Damage is null ? newest.Object?.Writer : position.Writer;
        if (newestWriter is null || !writers.Union(earlierWriters).Contains(newestWriter.Value))
        {
            throw new FencedException(
                $"Another gateway has written to the volume in {site.Bucket.Store.Location} since this one did. "
                + "To stop that one and serve from here, start with --take-over.");
        }
    }

    /// <remarks>
    /// It waits even where the last writer's id is in this data directory, which may be a copy of that writer's.
    /// </remarks>
    /// <returns>False if the log has stopped continuing the metadata.</returns>
    private async Task<bool> TryStandByAsync(MetadataStore metadata, CancellationToken cancellation)
    {
        if (!options.Standby || isVacant)
        {
            return true;
        }

        try
        {
            progress?.Report(VolumeProgress.StandingBy);
            await standby.WaitAsync(metadata, cancellation);
            return true;
        }
        catch (DamageException)
        {
            return false;
        }
    }

    private async Task FenceAsync(MetadataStore metadata, CancellationToken cancellation)
    {
        var (position, writers, _, _) = metadata.Local;
        if (position.Epoch >= EpochCounter.LastEpoch)
        {
            throw new VolumeException("The volume has used up its epochs. Copy its files to a new volume.");
        }

        // The id is durable first, so that the next start knows a fence that lands after a crash for its own.
        metadata.Local = metadata.Local with { Writers = [.. writers.Union([writer])] };
        var sequence = position.Sequence + 1;

        // Without conditional PUT, one that an earlier run sent can still land on this run's first slot, though on no
        // later one. So nothing may rest on that slot or on those before it.
        if (options.SingleWriter)
        {
            metadata.Local = metadata.Local.WithUnsoundLog(sequence);
        }

        await metadata.CommitDurablyAsync(site.Environment.Disk);
        var fencer = new Fencer(site, writer);
        if (options.Standby)
        {
            await fencer.OfferAsync(sequence, cancellation);
        }
        else if (mayTakeOver)
        {
            await fencer.OvertakeAsync(sequence, cancellation);
        }
        else
        {
            await fencer.TryAsync(sequence, cancellation);
        }
    }

    private async Task<EpochCounter> BeginEpochAsync(MetadataStore metadata, CancellationToken cancellation)
    {
        var (position, now) = (metadata.Local.Position, site.Environment.Now);
        var ids = new EpochCounter(position.Epoch, writer);
        var hasBacklog = metadata.Tables.LastChange > position.LastChange;
        RecordDamage(metadata, now);
        if (metadata.Tables.Counters[Counter.LastInode] == 0)
        {
            metadata.Append(format(now, position.Epoch), now);
        }

        var promised = options.Durability == Durability.Bucket
            ? Math.Min(metadata.Local.Promised, metadata.Tables.LastChange)
            : long.MaxValue;
        metadata.Local = metadata.Local with
        {
            Writers = [writer],
            HasServed = true,
            Promised = promised,
            HeldBeforeDamage = 0,
        };
        if (options.SingleWriter)
        {
            metadata.Local = metadata.Local.WithUnsoundLog(position.Sequence);
        }

        await metadata.CommitDurablyAsync(site.Environment.Disk);
        metadata.Receipt.Lower(metadata.Tables.LastChange);

        await SecureOutboxAsync(metadata, ids, hasBacklog, cancellation);
        return ids;
    }

    /// <remarks>
    /// A backlog that has used up the reserve of a full bucket keeps every deletion after it out of the log. An image
    /// takes its place, which needs no room for what has been deleted since.
    /// </remarks>
    private async Task SecureOutboxAsync(
        MetadataStore metadata, EpochCounter ids, bool hasBacklog, CancellationToken cancellation)
    {
        var staged = new StagedRepair(site, metadata, ids);
        await staged.RunAsync(cancellation);
        var isStuck =
            hasBacklog && keepsReserve && await site.Bucket.Store.FirstKeyAsync(Keys.Reserve, cancellation) is null;
        var mustResume = metadata.Local.UnsoundFrom != 0;
        if (!mustResume && !isStuck)
        {
            return;
        }

        try
        {
            await Resumer.RunAsync(site, metadata, ids, isStuck ? staged.NeverNeeded() : [], cancellation);
        }
        catch (StoreException full) when (full.Fault == StoreFault.Full && !mustResume)
        {
            site.Environment.Logger.BacklogTooLarge();
        }
    }

    private void RecordDamage(MetadataStore metadata, Timestamp now)
    {
        var reports = local.Restorer.Damage.ConvertAll(checkpoint => new DamageReport(
            Keys.Folder(checkpoint.Id), $"A checkpoint is unusable: {checkpoint.Problem}", IsLoss: false));
        var (kept, held) = (metadata.Tables.LastChange, metadata.Local.HeldBeforeDamage);
        if (held > kept)
        {
            var time = new Timestamp(metadata.Tables.Counters[Counter.LastChangeTime]).ToDateTime();
            var loss = $"Damage on the gateway's disk cost the last {held - kept} changes, which were not uploaded "
                + $"yet. They were made after {PastPoint.Format(time)}.";
            site.Environment.Logger.Lost(loss);
            reports.Add(new DamageReport($"changes {kept + 1} to {held}", loss, IsLoss: true));
        }

        if (reports.Count > 0)
        {
            metadata.Append([.. reports.Select(report => report.Put())], now);
        }
    }
}
