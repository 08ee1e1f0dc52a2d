using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>What goes wrong between the gateways and their bucket and disks.</summary>
internal sealed class Weather(Scheduler scheduler, Random random)
{
    public static readonly TimeSpan LatestLanding = TimeSpan.FromSeconds(20);

    private TimeSpan outageEnds;

    /// <summary>The share of requests that meet a fault.</summary>
    public double FaultRate { get; set; }

    /// <summary>SQLite's fsyncs are slow and redo writes succeed, so the redo file fills up.</summary>
    public bool HasSlowDisk { get; init; }

    /// <summary>
    /// Writes to the log are often seconds late, so that some land after their gateway's successor began.
    /// </summary>
    public bool HasLateLog { get; init; }

    /// <summary>The most bytes that the bucket takes, or null.</summary>
    public long? Quota { get; set; }

    public bool HasHadQuota { get; private set; }

    /// <summary>Whether a call may be refused with this status, whatever the model expects.</summary>
    public bool Excuses(FileStatus status) =>
        status == FileStatus.Busy || (status == FileStatus.NoSpace && HasHadQuota);

    public bool Chance(double share) => random.NextDouble() < share;

    public TimeSpan UpTo(double seconds) => TimeSpan.FromMilliseconds(1 + random.Next((int)(seconds * 1000)));

    /// <param name="isDead">A process that has crashed sends nothing more, but what it has sent may still land.</param>
    public StoreInterceptor For(
        SimulatedProcess process, MemoryStore bucket, Func<bool> isDead) => async (request, run, cancellation) =>
    {
        if (isDead())
        {
            await process.DelayAsync(Timeout.InfiniteTimeSpan, cancellation);
        }

        if (Chance(FaultRate / 100))
        {
            outageEnds = scheduler.Now + UpTo(10);
        }

        if (Quota is { } quota)
        {
            HasHadQuota = true;
            await process.DelayAsync(UpTo(0.02), cancellation);
            bucket.CheckQuota(request, quota);
        }

        var fault = PickFault(request);
        var arrival = UpTo(fault is Fault.Slow or Fault.LandsLate ? LongDelay() : 0.02);
        if (fault != Fault.Refused)
        {
            scheduler.After(arrival, run);
        }

        await process.DelayAsync(fault == Fault.LandsLate ? UpTo(0.1) : arrival + UpTo(0.02), cancellation);
        if (fault is not (Fault.None or Fault.Slow))
        {
            throw new StoreException(StoreFault.Unavailable, $"{request.Verb} {request.Key}: {fault}");
        }
    };

    private double LongDelay() => Chance(0.1) ? LatestLanding.TotalSeconds : 2;

    private Fault PickFault(StoreRequest request)
    {
        if (scheduler.Now < outageEnds)
        {
            return Fault.Refused;
        }

        if (HasLateLog && FaultRate > 0 && request.Writes && request.IsUnder("log/") && Chance(0.3))
        {
            return Fault.Slow;
        }

        return Chance(FaultRate) ? (Fault)random.Next(1, 5) : Fault.None;
    }

    private enum Fault
    {
        None,
        Slow,
        Refused,
        ReplyLost,
        LandsLate,
    }
}
