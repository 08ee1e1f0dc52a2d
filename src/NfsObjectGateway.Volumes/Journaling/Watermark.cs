using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

/// <summary>The number up to which change sets have reached some place, and the callers who wait for more.</summary>
internal sealed class Watermark(VolumeLock gate, Lifetime lifetime, long reached, Func<long> last)
{
    private readonly Condition advanced = gate.NewCondition(wakesInTurn: true);
    private long wanted;

    /// <summary>For the task that does the work. It is pulsed when a caller begins to wait.</summary>
    public Condition Work { get; } = gate.NewCondition();

    public long Reached { get; private set; } = reached;

    public bool IsWanted => wanted > Reached;

    public int Waiting => advanced.Waiting;

    /// <summary>The callers that an advance let go tend to come back soon.</summary>
    public int WaitingAtLastAdvance { get; private set; }

    public ValueTask<bool> WaitAsync(long number, TimeSpan limit, CancellationToken cancellation = default)
    {
        using (gate.Enter())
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
        using (gate.Enter())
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

    public void Advance(long number)
    {
        Reached = number;
        WaitingAtLastAdvance = Waiting;
        advanced.Pulse();
    }
}
