using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>The number up to which change sets have reached some place, and the callers who wait for more.</summary>
internal sealed class Watermark(Lock gate, Lifetime lifetime, long reached, Func<long> last)
{
    private readonly Condition advanced = lifetime.NewCondition(gate, wakesInTurn: true);
    private long wanted;

    /// <summary>For the task that does the work. It is pulsed when a caller begins to wait.</summary>
    public Condition Work { get; } = lifetime.NewCondition(gate);

    public long Reached { get; private set; } = reached;

    public bool IsWanted => wanted > Reached;

    public int Waiting => advanced.Waiting;

    /// <summary>
    /// How many callers were waiting at the last advance. Those that it let go tend to come back soon.
    /// </summary>
    public int Crowd { get; private set; }

    public ValueTask<bool> WaitAsync(long number, TimeSpan limit, CancellationToken cancellation = default)
    {
        lock (gate)
        {
            if (number <= Reached)
            {
                return new(true);
            }

            wanted = Math.Max(wanted, number);
            var wait = advanced.WaitAsync(() => number <= Reached, limit, cancellation);
            Work.Pulse();
            return wait;
        }
    }

    /// <summary>Waits for every change set so far.</summary>
    public ValueTask<bool> WaitForAllAsync(TimeSpan limit, CancellationToken cancellation)
    {
        lock (gate)
        {
            return WaitAsync(last(), limit, cancellation);
        }
    }

    /// <exception cref="OperationCanceledException">The volume stopped.</exception>
    public async Task UntilAsync(long number, CancellationToken cancellation = default)
    {
        if (!await WaitAsync(number, Timeout.InfiniteTimeSpan, cancellation))
        {
            throw new OperationCanceledException(lifetime.Stopping);
        }

        // Background work must not hold up the replies that the same advance lets go.
        await Task.Yield();
    }

    /// <summary>Call under the lock.</summary>
    public void Advance(long number)
    {
        (Reached, Crowd) = (number, Waiting);
        advanced.Pulse();
    }
}
