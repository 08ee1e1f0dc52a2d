using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Follows the log until its writer is certain to have stopped answering.</summary>
internal static class Standby
{
    // With more than this between two answers, the store may have been as silent to the writer as it was here.
    private static readonly TimeSpan LongestGap = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan Overdue = Lease.Heartbeat + (Follower.Interval * 2);

    /// <exception cref="DamageException">The log no longer continues this database.</exception>
    public static async Task WaitAsync(VolumeSite site, MetadataStore metadata, CancellationToken cancellation)
    {
        site.Bucket.Store.WaitOutEverything();
        var time = site.Environment.Time;
        var follower = new Follower(site, metadata);
        var quietSince = time.GetTimestamp();
        var answered = quietSince;
        bool WasPrompt()
        {
            var before = answered;
            answered = time.GetTimestamp();
            return time.GetElapsedTime(before, answered) <= LongestGap;
        }

        while (!follower.SawResignation)
        {
            await Task.Delay(Follower.Interval, time, cancellation);
            var isDue = time.GetElapsedTime(quietSince) > Lease.Silence;
            var isQuiet = !await follower.PollAsync(isSure: false, cancellation) & WasPrompt();
            if (isQuiet && time.GetElapsedTime(quietSince) > Overdue)
            {
                isQuiet = await TakesWritesAsync(site, cancellation) & WasPrompt();
            }

            if (!isQuiet)
            {
                quietSince = time.GetTimestamp();
            }
            else if (isDue)
            {
                // If the empty slot was a collected one after all, the listing after the fence shows that.
                return;
            }
        }
    }

    // A store that answers reads but no writes silences the writer too. This write collides, and so changes nothing.
    private static async Task<bool> TakesWritesAsync(VolumeSite site, CancellationToken cancellation)
    {
        try
        {
            var marker = site.Bucket.Marker.Encode();
            await site.Bucket.Store.AttemptCreateAsync(Keys.Volume, marker, LongestGap, cancellation);
            return true;
        }
        catch (StoreException)
        {
            return false;
        }
    }
}
