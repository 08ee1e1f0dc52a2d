using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Confirms the head of the log for a follower, which asks again and again.</summary>
/// <remarks>
/// On most stores that is one short listing. A directory bucket can only list the whole log, which is a day of
/// objects, so there the head is found by looking at single slots and confirmed by listing the checkpoints.
///
/// That is safe because the log is only ever collected up to a checkpoint, and the newest checkpoints are always kept.
/// Those that were there before the last full listing lie at or below the head that it found. So while no other has
/// appeared, nothing above that head has been collected, and an empty slot is one that is not written yet.
/// </remarks>
internal sealed class HeadFinder(VolumeSite site)
{
    /// <summary>Only a full listing sees past a slot that something other than a gateway has emptied.</summary>
    private static readonly TimeSpan FullListingInterval = TimeSpan.FromHours(1);

    private readonly TimeProvider time = site.Environment.Time;
    private readonly LogStore log = new(site.Bucket);
    private readonly CheckpointStore checkpoints = new(site);
    private FullListing? lastFullListing;

    /// <summary>Gives the newest sequence.</summary>
    /// <param name="atLeast">A sequence that is known to have been written.</param>
    public async Task<long> FindAsync(long atLeast, CancellationToken cancellation)
    {
        if (site.Bucket.Store.SeeksInListings)
        {
            return await log.FindHeadAsync(atLeast, cancellation);
        }

        if (await TryProbeAsync(atLeast, cancellation) is { } probed)
        {
            return probed;
        }

        var known = await checkpoints.ListAsync(cancellation);
        var head = await log.FindHeadAsync(atLeast, cancellation);
        lastFullListing = new FullListing(head, known, time.GetTimestamp());
        return head;
    }

    /// <returns>Null if only a full listing can tell.</returns>
    private async Task<long?> TryProbeAsync(long atLeast, CancellationToken cancellation)
    {
        if (lastFullListing is not { } last || time.GetElapsedTime(last.Time) > FullListingInterval)
        {
            return null;
        }

        var start = Math.Max(atLeast, last.Head);
        if (!await IsWrittenAsync(start, cancellation))
        {
            return null;
        }

        // The checkpoints come second, so that they vouch for the moment at which the slot was seen empty.
        var head = await LastWrittenAsync(start, cancellation);
        var present = await checkpoints.ListAsync(cancellation);
        return present.Except(last.Checkpoints).Any() ? null : head;
    }

    /// <summary>Doubles its stride until it meets an empty slot, and then halves the range in between.</summary>
    private async Task<long> LastWrittenAsync(long written, CancellationToken cancellation)
    {
        var stride = 1L;
        while (await IsWrittenAsync(written + stride, cancellation))
        {
            written += stride;
            stride *= 2;
        }

        for (stride /= 2; stride > 0; stride /= 2)
        {
            if (await IsWrittenAsync(written + stride, cancellation))
            {
                written += stride;
            }
        }

        return written;
    }

    private async Task<bool> IsWrittenAsync(long sequence, CancellationToken cancellation) =>
        await site.Bucket.Store.ReadAsync(Keys.Log(sequence), 0, new byte[1], cancellation) is not null;

    private sealed record FullListing(long Head, List<CheckpointId> Checkpoints, long Time);
}
