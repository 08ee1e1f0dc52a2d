namespace NfsObjectGateway.Rpc.Transport;

/// <summary>Tells a watchdog how long a thread has been blocked on its peer.</summary>
internal sealed class Deadline(TimeProvider time, TimeSpan limit)
{
    private const long Stopped = long.MinValue;

    private long since = Stopped;

    public bool HasPassed =>
        Volatile.Read(ref since) is var start and not Stopped && time.GetElapsedTime(start) > limit;

    /// <summary>Starts the clock, unless it is running.</summary>
    public void Start()
    {
        if (since == Stopped)
        {
            Volatile.Write(ref since, time.GetTimestamp());
        }
    }

    public void Stop() => Volatile.Write(ref since, Stopped);
}
