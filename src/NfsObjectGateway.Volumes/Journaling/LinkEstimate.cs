using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

/// <summary>What the link to the store has been seen to carry in one PUT. It is safe from any thread.</summary>
internal sealed class LinkEstimate(TimeProvider time)
{
    private const int LeastBytesPerSecond = 64 << 10;

    // The time of a smaller PUT is the store's latency, and says nothing about the link.
    private const int SmallestTellingPut = 16 << 10;

    private static readonly TimeSpan Quick = TimeSpan.FromMilliseconds(250);

    // Of two PUTs that end together, either may have the last word.
    private volatile int bytesPerSecond = LeastBytesPerSecond;

    /// <summary>A log object of this size lands well within a heartbeat.</summary>
    public int BytesPerSecond => bytesPerSecond;

    public long Now => time.GetTimestamp();

    /// <summary>Whether so many bytes in a log object would hold up the commits behind it only briefly.</summary>
    public bool CarriesQuickly(long bytes) => bytes <= BytesPerSecond * Quick.TotalSeconds;

    /// <summary>How long one attempt to put an object may take, if the store is there at all.</summary>
    public TimeSpan AttemptLimit(int bytes) => Lease.Heartbeat * Math.Max(1, 2.0 * bytes / BytesPerSecond);

    /// <param name="bytes">For a log object, before compression, as those are cut by that size.</param>
    /// <param name="started">What <see cref="Now"/> was when the PUT began.</param>
    public void NotePut(int bytes, long started)
    {
        if (bytes < SmallestTellingPut)
        {
            return;
        }

        var took = time.GetElapsedTime(started);
        var seen = int.CreateSaturating(bytes / took.TotalSeconds);
        var wasTooSlow = took > Lease.SlowestAnswer / 2;
        bytesPerSecond = Math.Max(seen, wasTooSlow ? LeastBytesPerSecond : BytesPerSecond);
    }
}
