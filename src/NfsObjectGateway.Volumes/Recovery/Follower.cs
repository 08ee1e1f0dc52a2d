using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Keeps a database up with a log that another gateway writes.</summary>
internal sealed class Follower(VolumeSite site, MetadataStore metadata, VolumeLock? gate = null)
{
    public static readonly TimeSpan Interval = TimeSpan.FromMilliseconds(250);

    // A listing costs twelve times as much as a look at the next slot.
    public static readonly TimeSpan ListingInterval = TimeSpan.FromSeconds(30);

    private static readonly TimeSpan LongestPause = TimeSpan.FromSeconds(2);

    private readonly TimeProvider time = site.Environment.Time;
    private readonly LogStore log = new(site.Bucket);
    private readonly HeadFinder head = new(site);
    private readonly Replay replay = new(site, metadata, gate) { WaitsForRoom = true };
    private long? listed;
    private long polled;

    /// <summary>Whether the last object that this applied was its writer's resignation.</summary>
    public bool SawResignation => replay.Last?.Kind == LogKind.Resignation;

    private long Sequence => metadata.Local.Position.Sequence;

    /// <summary>Applies what is new in the log.</summary>
    /// <param name="isSure">Whether "nothing new" has to be certain.</param>
    /// <returns>Whether there was anything.</returns>
    /// <exception cref="DamageException">The log no longer continues this database.</exception>
    public async Task<bool> PollAsync(bool isSure, CancellationToken cancellation)
    {
        // An empty slot may be one that is not written yet or one that was collected. Only a listing can tell.
        var position = metadata.Local.Position;
        var start = position.Sequence;
        var mustList = isSure
            || listed is not { } last
            || time.GetElapsedTime(last) > ListingInterval
            || time.GetElapsedTime(polled) > LongestPause;
        polled = time.GetTimestamp();
        while (!mustList && await log.TryReadAsync(Sequence + 1, cancellation) is { } next)
        {
            await replay.ApplyAsync(next, cancellation);

            // One object at a time is no faster than a busy writer.
            mustList = Sequence - start > 1;
        }

        if (mustList)
        {
            await replay.ToAsync(await head.FindAsync(Sequence, cancellation), cancellation);
            listed = polled = time.GetTimestamp();
        }
        else if (Sequence != start)
        {
            await replay.CommitAsync(cancellation);
        }

        // Only an object with changes vouches for the chain. Without one, the bucket may hold another history.
        var isVouchedFor = Sequence == start ? !mustList : replay.Last is { IsFence: false };
        if (!isVouchedFor && start > 0 && (await log.InspectAsync(start, cancellation)).Contradicts(position))
        {
            throw log.Gap(start, "is not the object that this gateway read there");
        }

        return Sequence != start;
    }
}
