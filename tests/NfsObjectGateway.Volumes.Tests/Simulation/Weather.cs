using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>What goes wrong between the gateways and their bucket and disks.</summary>
internal sealed class Weather(Scheduler scheduler, Random random)
{
    private TimeSpan outageEnds;

    /// <summary>The share of requests that meet a fault.</summary>
    public double FaultRate { get; set; }

    /// <summary>SQLite's fsyncs are slow and redo writes succeed, so the redo file fills up.</summary>
    public bool HasSlowDisk { get; init; }

    public bool Chance(double share) => random.NextDouble() < share;

    public TimeSpan UpTo(double seconds) => TimeSpan.FromMilliseconds(1 + random.Next((int)(seconds * 1000)));

    /// <param name="isDead">A process that has crashed sends nothing more, but what it has sent may still land.</param>
    public StoreInterceptor For(SimulatedProcess process, Func<bool> isDead) => async (request, run, cancellation) =>
    {
        if (isDead())
        {
            await process.DelayAsync(Timeout.InfiniteTimeSpan, cancellation);
        }

        if (Chance(FaultRate / 100))
        {
            outageEnds = scheduler.Now + UpTo(10);
        }

        var fault = scheduler.Now < outageEnds ? Fault.Refused
            : Chance(FaultRate) ? (Fault)random.Next(1, 5)
            : Fault.None;
        var arrival = UpTo(fault is Fault.Slow or Fault.LandsLate ? Chance(0.1) ? 20 : 2 : 0.02);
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

    private enum Fault
    {
        None,
        Slow,
        Refused,
        ReplyLost,
        LandsLate,
    }
}
