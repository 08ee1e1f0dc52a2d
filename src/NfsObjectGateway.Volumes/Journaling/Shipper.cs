using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

/// <summary>Sends the outbox to the log, one object at a time. All that comes meanwhile shares the next.</summary>
internal sealed class Shipper(
    VolumeSite site, Lifetime lifetime, VolumeLock gate, Lease? lease, LinkEstimate link, Journal journal)
{
    private const int MostLingersSkipped = 32;
    private static readonly TimeSpan LongestLinger = TimeSpan.FromMilliseconds(30);

    private readonly LogStore log = new(site.Bucket);
    private readonly Hedging hedging = new(site.Environment.Time);
    private readonly Watermark inBucket = journal.InBucket;
    private readonly Outbox outbox = journal.Outbox;
    private long boundary = long.MaxValue;
    private LogPosition boundaryPosition;
    private bool hasResigned;
    private int lingersToSkip;
    private int nextSkip;

    private int ObjectSize =>
        Math.Min(site.Options.Tuning.LogObjectSize, lease is null ? int.MaxValue : link.BytesPerSecond);

    private bool IsResigning => lease?.IsGivenUp == true;

    /// <summary>Makes a log object end at the last change so far. One caller at a time.</summary>
    /// <returns>The position after that object, once it is in the bucket.</returns>
    public async Task<LogPosition> EndObjectAsync()
    {
        gate.AssertHeld();
        var last = journal.LastChange;
        if (last == journal.Position.LastChange)
        {
            return journal.Position;
        }

        boundary = last;
        await inBucket.UntilAsync(last);
        return gate.Run(() => boundaryPosition);
    }

    /// <summary>Stops answering for good, and tells standbys that they need not wait.</summary>
    public ValueTask ResignAsync(CancellationToken cancellation)
    {
        using (gate.Enter())
        {
            lease?.GiveUp();
            inBucket.Work.Pulse();
            return inBucket.Work.UntilAsync(() => hasResigned || lease is null, cancellation);
        }
    }

    public async Task RunAsync()
    {
        var linger = TimeSpan.Zero;
        while (!hasResigned)
        {
            var untilHeartbeat = gate.Run(() => lease?.UntilHeartbeat ?? Timeout.InfiniteTimeSpan);
            if (await inBucket.Work.WaitAsync(() => outbox.IsReady || IsResigning, untilHeartbeat))
            {
                await inBucket.Work.WaitAsync(IsUrgent, site.Options.Tuning.ShipDelay);
                await LingerAsync(linger);
            }

            var (position, next) = gate.Run(() => (journal.Position, Next()));
            var started = site.Environment.Time.GetTimestamp();
            await ShipAsync(position, next);
            linger =
                TimeSpan.FromTicks(Math.Min(site.Environment.Time.GetElapsedTime(started).Ticks, LongestLinger.Ticks));
        }
    }

    private bool IsUrgent() =>
        inBucket.IsWanted || outbox.Bytes >= site.Options.Tuning.LogObjectSize / 4 || IsResigning;

    // Leaving with the first caller to come back would make all the others wait for two PUTs instead of one. But where
    // callers do not come back, lingering only delays, so it is tried less and less often.
    private async ValueTask LingerAsync(TimeSpan limit)
    {
        if (lingersToSkip > 0)
        {
            lingersToSkip--;
        }
        else if (await inBucket.Work.WaitAsync(HaveCallersReturned, limit))
        {
            nextSkip = 0;
        }
        else
        {
            lingersToSkip = nextSkip;
            nextSkip = Math.Min((nextSkip * 2) + 1, MostLingersSkipped);
        }
    }

    private bool HaveCallersReturned() => inBucket.Waiting >= inBucket.WaitingAtLastAdvance * 63 / 64.0
        || !inBucket.IsWanted
        || outbox.Bytes >= site.Options.Tuning.LogObjectSize;

    // With nothing to ship, this is a heartbeat.
    private LogObject Next() => LogObject.After(
        journal.Position,
        IsResigning ? LogKind.Resignation : LogKind.Changes,
        outbox.Peek(boundary, ObjectSize));

    private async Task ShipAsync(LogPosition position, LogObject next)
    {
        var sequence = position.Sequence + 1;
        var (bytes, stored) = next.Encode(site.Bucket, sequence, site.Options.Compression);
        var sent = lease?.Now;
        var started = link.Now;
        if (!await TryWriteAsync(sequence, bytes))
        {
            throw new FencedException(
                $"Fenced: another gateway has taken over the volume in {site.Bucket.Store.Location}, so this one "
                + "has stopped. To take the volume back, start this one with --take-over.");
        }

        link.NotePut(next.Sets.Sum(set => set.Length), started);
        position = stored.Advance(position);
        journal.WriteBacklog(position);
        using (gate.Enter())
        {
            if (position.LastChange == boundary)
            {
                (boundary, boundaryPosition) = (long.MaxValue, position);
            }

            lease?.Renew(sent!);
            hasResigned = next.Kind == LogKind.Resignation;
            journal.Shipped(position);
            inBucket.Work.Pulse();
        }
    }

    private Task<bool> TryWriteAsync(long sequence, ReadOnlyMemory<byte> bytes)
    {
        // After an outage, a writer with standbys has to be heard before their patience ends, so it cannot wait for a
        // time-out. Its repeats are short attempts, while the first request gives a store that is merely slow its time.
        TimeSpan? attemptLimit = lease is null ? null : link.AttemptLimit(bytes.Length);
        return hedging.RunAsync(
            bytes.Length,
            cancellation => log.TryWriteAsync(sequence, bytes, null, cancellation),
            cancellation => log.TryWriteAsync(sequence, bytes, attemptLimit, cancellation),
            repeatBy: attemptLimit / 2,
            lifetime.Stopping);
    }
}
