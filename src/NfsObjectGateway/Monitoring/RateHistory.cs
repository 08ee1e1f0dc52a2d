namespace NfsObjectGateway.Monitoring;

/// <summary>The last minute, a sample a second, so that the status page's charts are full when it opens.</summary>
internal sealed class RateHistory
{
    private const int MostSamples = 61;

    // It is its own lock, which also guards the last totals.
    private readonly Queue<RateSample> samples = new();
    private (Totals Totals, double At)? last;

    public void Add(Totals now, TimeSpan uptime)
    {
        lock (samples)
        {
            var at = uptime.TotalSeconds;
            if (last is var (before, then) && at > then)
            {
                samples.Enqueue(new(
                    at,
                    (now.ReadBytes - before.ReadBytes) / (at - then),
                    (now.WrittenBytes - before.WrittenBytes) / (at - then),
                    Mean(now.CallSeconds - before.CallSeconds, now.Calls - before.Calls),
                    Mean(now.CommitSeconds - before.CommitSeconds, now.Commits - before.Commits)));
            }

            last = (now, at);
            if (samples.Count > MostSamples)
            {
                samples.Dequeue();
            }
        }
    }

    public RateSample[] All()
    {
        lock (samples)
        {
            return [.. samples];
        }
    }

    private static double Mean(double seconds, long count) => count == 0 ? 0 : seconds / count;
}

/// <summary>Bytes a second, and the mean seconds of a call and of a commit.</summary>
/// <param name="At">The gateway's uptime.</param>
internal sealed record RateSample(double At, double Read, double Write, double Calls, double Commits);
