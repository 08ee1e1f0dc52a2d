using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>What a user should know before a roll-back.</summary>
/// <param name="LastChange">When the point's last change was made.</param>
/// <param name="MayBeServed">Whether a gateway with another data directory may be running.</param>
internal sealed record RollBackPlan(DateTimeOffset LastChange, bool MayBeServed)
{
    public static async Task<RollBackPlan> MakeAsync(VolumeSite site, Restored past, CancellationToken cancellation) =>
        new(past.LastChangeTime.ToDateTime(), await IsWriterUnaccountedForAsync(site, cancellation));

    // An idle gateway writes nothing, so only two things show that the last writer has stopped: its resignation, and
    // the lock on its data directory. A directory with metadata is the last writer's, or else it needs a take-over.
    private static async Task<bool> IsWriterUnaccountedForAsync(VolumeSite site, CancellationToken cancellation)
    {
        if (site.Directory.HasMetadata && !site.Options.TakeOver)
        {
            return false;
        }

        var log = new LogStore(site.Bucket);
        var newest = await log.InspectAsync(await log.FindHeadAsync(atLeast: 0, cancellation), cancellation);
        return newest.Object?.Kind != LogKind.Resignation;
    }
}
