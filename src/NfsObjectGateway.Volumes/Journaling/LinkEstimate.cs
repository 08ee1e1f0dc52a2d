using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

/// <summary>What the link to the store has been seen to carry, for a writer whose lease rests on each PUT.</summary>
internal sealed class LinkEstimate
{
    private const int LeastBytesPerSecond = 64 << 10;

    // The time of a smaller PUT is the store's latency, and says nothing about the link.
    private const int SmallestTellingPut = 16 << 10;

    /// <summary>A log object of this size lands well within a heartbeat.</summary>
    public int BytesPerSecond { get; private set; } = LeastBytesPerSecond;

    /// <summary>How long one attempt to put an object may take, if the store is there at all.</summary>
    public TimeSpan AttemptLimit(int bytes) => Lease.Heartbeat * Math.Max(1, 2.0 * bytes / BytesPerSecond);

    /// <param name="bytes">Before compression, as objects are cut by that size.</param>
    public void Note(int bytes, TimeSpan took)
    {
        if (bytes < SmallestTellingPut)
        {
            return;
        }

        var seen = int.CreateSaturating(bytes / took.TotalSeconds);
        var wasTooSlow = took > Lease.SlowestAnswer / 2;
        BytesPerSecond = Math.Max(seen, wasTooSlow ? LeastBytesPerSecond : BytesPerSecond);
    }
}
