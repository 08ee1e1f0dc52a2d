using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Follows the log until its writer is certain to have stopped answering.</summary>
/// <remarks>
/// The silence alone makes a takeover safe. All else here keeps a store that failed the writer too from causing one.
/// </remarks>
internal sealed class Standby(VolumeSite site)
{
    // After a failure, a longer gap than this between two answers may hide an outage.
    private static readonly TimeSpan GapAfterFailure = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan Overdue = Lease.Heartbeat + (Follower.Interval * 2);

    private readonly TimeProvider time = site.Environment.Time;
    private readonly StoreHealth health = site.Environment.Health;
    private readonly WriteProbe probe = new(site);
    private long answered;
    private long failures;
    private long slowAnswers;

    /// <exception cref="DamageException">The log no longer continues this database.</exception>
    public async Task WaitAsync(MetadataStore metadata, CancellationToken cancellation)
    {
        site.Bucket.Store.WaitOutEverything();
        var follower = new Follower(site, metadata);
        var quietSince = time.GetTimestamp();
        NoteAnswer();
        try
        {
            while (!follower.SawResignation)
            {
                await Task.Delay(Follower.Interval, time, cancellation);
                var quietFor = time.GetElapsedTime(quietSince);
                if (!await IsQuietAsync(follower, quietSince, cancellation))
                {
                    quietSince = time.GetTimestamp();
                }
                else if (quietFor > Lease.Silence)
                {
                    // If the empty slot was a collected one after all, the listing after the fence shows that.
                    return;
                }
            }
        }
        finally
        {
            health.WriteError = null;
        }
    }

    /// <summary>Whether there is nothing new in the log, though the store would have taken it.</summary>
    private async Task<bool> IsQuietAsync(Follower follower, long quietSince, CancellationToken cancellation)
    {
        var hasNews = await follower.PollAsync(isSure: false, cancellation);
        var isQuiet = WasPrompt() && !hasNews;

        // A store that answers reads but no writes silences the writer too.
        var needsProof = isQuiet && time.GetElapsedTime(quietSince) > Overdue;
        if (!needsProof && !probe.IsDue)
        {
            return isQuiet;
        }

        var takesWrites = await probe.TryAsync(cancellation);
        return WasPrompt() && takesWrites && isQuiet;
    }

    /// <summary>Whether the store has shown no sign of an outage since the last answer.</summary>
    private bool WasPrompt()
    {
        var wasSlow = health.SlowAnswers != slowAnswers;
        var wasAway = health.Failures != failures && time.GetElapsedTime(answered) > GapAfterFailure;
        NoteAnswer();
        return !wasSlow && !wasAway;
    }

    private void NoteAnswer()
    {
        answered = time.GetTimestamp();
        failures = health.Failures;
        slowAnswers = health.SlowAnswers;
    }
}
