namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>How the store is doing. It exists before the volume opens, so a standby can report it too.</summary>
internal sealed class StoreHealth
{
    private volatile string? lastError;
    private volatile string? writeError;
    private long failures;
    private long slowAnswers;
    private int failingCalls;

    /// <summary>Why calls keep failing, or null while none does.</summary>
    public string? Error => Volatile.Read(ref failingCalls) > 0 ? lastError : writeError;

    /// <summary>Why a standby's trial writes keep failing, or null.</summary>
    public string? WriteError
    {
        get => writeError;
        set => writeError = value;
    }

    /// <summary>How many attempts have failed so far.</summary>
    public long Failures => Volatile.Read(ref failures);

    /// <summary>How many answers have taken so long that a writer's lease may have lapsed meanwhile.</summary>
    public long SlowAnswers => Volatile.Read(ref slowAnswers);

    public void Answered(TimeSpan after)
    {
        if (after > Lease.SlowestAnswer)
        {
            Interlocked.Increment(ref slowAnswers);
        }
    }

    public void AttemptFailed(string reason)
    {
        lastError = reason;
        Interlocked.Increment(ref failures);
    }

    /// <returns>Whether it is the only such call.</returns>
    public bool CallKeepsFailing() => Interlocked.Increment(ref failingCalls) == 1;

    /// <returns>Whether it was the last such call.</returns>
    public bool FailingCallEnded() => Interlocked.Decrement(ref failingCalls) == 0;
}
