using NfsObjectGateway.Configuration;

namespace NfsObjectGateway.Monitoring;

/// <summary>Estimates the store's bill for 30 days, from what is stored now and the last day's requests.</summary>
internal sealed class BillMeter(Config config, TimeProvider time)
{
    private const double Gibibyte = 1 << 30;
    private const double RequestsInPrice = 1000;

    private static readonly TimeSpan Month = TimeSpan.FromDays(30);
    private static readonly TimeSpan Memory = TimeSpan.FromDays(1);
    private static readonly TimeSpan Step = TimeSpan.FromMinutes(1);

    // It is its own lock, which also guards the latest counts.
    private readonly Queue<(long At, RequestCounts Counts)> marks = new();
    private RequestCounts latest;
    private long lastMark;

    /// <summary>To be called often once the start is over, whose requests are no part of a usual day.</summary>
    public void Note(RequestCounts counts)
    {
        lock (marks)
        {
            latest = counts;
            if (marks.Count == 0 || time.GetElapsedTime(lastMark) >= Step)
            {
                lastMark = time.GetTimestamp();
                marks.Enqueue((lastMark, counts));
            }

            while (time.GetElapsedTime(marks.Peek().At) > Memory)
            {
                marks.Dequeue();
            }
        }
    }

    /// <returns>Null for a local directory, which sends no bill.</returns>
    public BillReport? Estimate(long storedBytes)
    {
        if (config.Get(Settings.Store).Bucket is null)
        {
            return null;
        }

        lock (marks)
        {
            var (at, first) = marks.Count > 0 ? marks.Peek() : (time.GetTimestamp(), latest);
            var span = time.GetElapsedTime(at);

            // Over less than a step, one request would stand for too many.
            var scale = Month / (span > Step ? span : Step) / RequestsInPrice;
            return new(
                storedBytes / Gibibyte * config.Get(Settings.StoragePrice),
                (latest.Writes - first.Writes) * scale * config.Get(Settings.PutPrice),
                (latest.Reads - first.Reads) * scale * config.Get(Settings.GetPrice),
                span.TotalSeconds);
        }
    }
}

/// <param name="Writes">PUTs and listings, which cost the same. Deleting is free.</param>
internal readonly record struct RequestCounts(long Writes, long Reads);

/// <summary>Dollars for 30 days.</summary>
/// <param name="Seconds">How long the requests were counted for.</param>
internal sealed record BillReport(double Storage, double Puts, double Gets, double Seconds)
{
    public double Total => Storage + Puts + Gets;
}
