using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>Sends the outbox to the log, one object at a time. All that comes meanwhile shares the next.</summary>
internal sealed class Shipper(VolumeCore core, Journal journal)
{
    private readonly LogStore log = new(core.Bucket);
    private readonly Watermark inBucket = journal.InBucket;
    private long boundary = long.MaxValue;
    private LogPosition boundaryPosition;

    /// <summary>Makes a log object end at the last change so far. Call under the lock, one caller at a time.</summary>
    /// <returns>The position after that object, once it is in the bucket.</returns>
    public async Task<LogPosition> EndObjectAsync()
    {
        var last = journal.LastChange;
        if (last == journal.Position.LastChange)
        {
            return journal.Position;
        }

        boundary = last;
        await inBucket.UntilAsync(last);
        return core.Locked(() => boundaryPosition);
    }

    public async Task RunAsync()
    {
        var outbox = journal.Outbox;
        while (true)
        {
            await inBucket.Work.UntilAsync(() => outbox.IsReady);
            await inBucket.Work.WaitAsync(
                () => inBucket.IsWanted || outbox.Bytes >= core.Tuning.LogObjectSize / 4, core.Tuning.ShipDelay);
            var (position, sets) = core.Locked(
                () => (journal.Position, outbox.Peek(boundary, core.Tuning.LogObjectSize)));
            await ShipAsync(position, sets);
        }
    }

    private async Task ShipAsync(LogPosition position, List<byte[]> sets)
    {
        var sequence = position.Sequence + 1;
        var (bytes, stored) = LogObject.After(position, sets).Encode(core.Bucket, sequence, core.Options.Compression);
        if (!await log.TryWriteAsync(sequence, bytes, core.Stopping))
        {
            throw new FencedException(
                $"Fenced: another gateway has taken over the volume in {core.Bucket.Store.Location}, so this one "
                + "has stopped. To take the volume back, start this one with --take-over.");
        }

        position = stored.Advance(position);
        lock (core.Gate)
        {
            if (position.LastChange == boundary)
            {
                (boundary, boundaryPosition) = (long.MaxValue, position);
            }

            journal.Shipped(position);
        }
    }
}
