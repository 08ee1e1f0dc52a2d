namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>How long a writer that has standbys may answer. It needs no lock, so a busy one cannot end it.</summary>
/// <remarks>
/// It runs from when the writer first sent its last log object that landed. A standby cannot have seen that object
/// any sooner, and waits longer than this from when it did. So no clocks are compared, only their rates.
/// </remarks>
internal sealed class Lease(TimeProvider time)
{
    public static readonly TimeSpan Length = TimeSpan.FromSeconds(5);
    public static readonly TimeSpan Heartbeat = TimeSpan.FromSeconds(2);

    /// <summary>How long the store must have said "nothing new" before a standby takes over.</summary>
    public static readonly TimeSpan Silence = TimeSpan.FromSeconds(6);

    /// <summary>
    /// On a store that takes longer than this, no writer could keep the lease from one PUT to the next.
    /// </summary>
    public static readonly TimeSpan SlowestAnswer = Length / 2;

    private volatile Instant? renewed;
    private volatile bool isGivenUp;

    public bool IsGivenUp => isGivenUp;

    public bool IsHeld => !isGivenUp && Age < Length;

    public TimeSpan UntilHeartbeat => Heartbeat - TimeSpan.FromTicks(Math.Min(Age.Ticks, Heartbeat.Ticks));

    public Instant Now => new(time.GetTimestamp(), time.GetUtcNow());

    // The steady clock stands still while the machine is suspended, and the wall clock can step back.
    private TimeSpan Age => renewed is var (steady, wall)
        ? TimeSpan.FromTicks(Math.Max(time.GetElapsedTime(steady).Ticks, (time.GetUtcNow() - wall).Ticks))
        : TimeSpan.MaxValue;

    public void Renew(Instant sent) => renewed = sent;

    public void GiveUp() => isGivenUp = true;

    internal sealed record Instant(long Steady, DateTimeOffset Wall);
}
