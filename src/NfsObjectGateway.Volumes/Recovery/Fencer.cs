using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>
/// Puts a writer's fence in the log. Only reading the log again tells whether that made it the writer.
/// </summary>
internal sealed class Fencer(VolumeSite site, Guid writer)
{
    private readonly LogStore log = new(site.Bucket);

    /// <returns>False if the slot was taken, perhaps by this fence itself.</returns>
    public async Task<bool> TryAsync(long sequence, CancellationToken cancellation)
    {
        await RaiseFormatAsync(cancellation);
        return await log.TryFenceAsync(sequence, writer, cancellation);
    }

    /// <summary>Sends it once, for a standby.</summary>
    public async Task OfferAsync(long sequence, CancellationToken cancellation)
    {
        await RaiseFormatAsync(cancellation);
        if (!await log.OfferFenceAsync(sequence, writer, cancellation))
        {
            await Task.Delay(Follower.Interval, site.Environment.Time, cancellation);
        }
    }

    /// <summary>Tries slot after slot, until it has overtaken a writer that is busy filling them.</summary>
    public async Task OvertakeAsync(long sequence, CancellationToken cancellation)
    {
        await RaiseFormatAsync(cancellation);
        long? tried = null;
        while (true)
        {
            // Listing beside each attempt keeps this one on the other's heels.
            var listing = log.FindHeadAsync(sequence - 1, cancellation);
            var fencing = log.TryFenceAsync(sequence, writer, cancellation);

            // A fence whose reply was lost looks like a slot that another writer took.
            var landed = IsOwnAsync(tried, cancellation);
            await Task.WhenAll(listing, fencing, landed);
            if (await fencing || await landed)
            {
                return;
            }

            tried = sequence;
            sequence = Math.Max(sequence, await listing) + 1;
        }
    }

    private async Task<bool> IsOwnAsync(long? slot, CancellationToken cancellation) =>
        slot is not null && (await log.TryReadAsync(slot.Value, cancellation))?.Writer == writer;

    private async Task RaiseFormatAsync(CancellationToken cancellation)
    {
        if (await site.Bucket.RaiseFormatAsync(cancellation) is { } before)
        {
            site.Environment.Logger.FormatRaised(before, VolumeMarker.Format);
        }
    }
}
