namespace NfsObjectGateway.Serving;

/// <summary>Has the runtime collect when the process nears its memory setting.</summary>
/// <remarks>
/// The setting bounds what is in use. But outside a container the runtime sees the whole machine, and lets dead buffers
/// pile up. A hard limit on its heap would stop that too, at the price of failing an allocation.
/// </remarks>
internal sealed class MemoryWatch : IDisposable
{
    private static readonly TimeSpan Period = TimeSpan.FromMilliseconds(100);

    private readonly long memory;
    private readonly Timer timer;

    // The smallest that the heap has been since the last collection began.
    private long leastHeap;

    public MemoryWatch(long memory)
    {
        this.memory = memory;
        timer = new(_ => Look(), null, Period, Period);
    }

    public void Dispose() => timer.Dispose();

    private void Look()
    {
        var (heap, resident) = (GC.GetTotalMemory(forceFullCollection: false), Environment.WorkingSet);
        leastHeap = Math.Min(leastHeap, heap);
        if (resident > memory / 4 * 3 && heap - leastHeap > memory / 12)
        {
            leastHeap = heap;
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Forced, blocking: false);
        }
    }
}
