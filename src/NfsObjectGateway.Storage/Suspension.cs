namespace NfsObjectGateway.Storage;

/// <summary>Keeps a cheaper kind of request out of use for a time after the store has refused it.</summary>
/// <remarks>
/// A refusal does not say whether it will last. So the time starts short, which is all that a passing error costs, and
/// doubles with each refusal in a row, so that a store that never takes such requests is seldom sent one.
/// </remarks>
internal sealed class Suspension(TimeProvider time)
{
    private static readonly TimeSpan Shortest = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan Longest = TimeSpan.FromHours(1);

    // Guards the fields below it.
    private readonly Lock gate = new();
    private long start;
    private TimeSpan length;

    public bool IsInForce
    {
        get
        {
            lock (gate)
            {
                return length > TimeSpan.Zero && time.GetElapsedTime(start) < length;
            }
        }
    }

    /// <summary>Counts a refusal. Those of requests that were under way together count as one.</summary>
    public void Begin()
    {
        lock (gate)
        {
            if (!IsInForce)
            {
                start = time.GetTimestamp();
                length = TimeSpan.FromTicks(Math.Clamp(length.Ticks * 2, Shortest.Ticks, Longest.Ticks));
            }
        }
    }

    /// <summary>Forgets the refusals, because the store has taken such a request.</summary>
    public void Lift()
    {
        lock (gate)
        {
            length = TimeSpan.Zero;
        }
    }
}
