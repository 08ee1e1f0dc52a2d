namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>Guards the metadata, the journal and dirty data. It is never held while waiting for the store.</summary>
/// <remarks>
/// The metadata is reached only through <see cref="Answer"/>, for a client's call, and <see cref="Run{T}"/>, for
/// everything else. Neither touches it once the volume has stopped, and both stop the volume if it fails.
/// </remarks>
/// <param name="lease">Null unless the volume has standbys.</param>
internal sealed class VolumeLock(Lifetime lifetime, Lease? lease = null)
{
    private readonly RankedLock inner = new(LockRank.Volume);

    /// <summary>Whether calls may be answered. It needs no lock.</summary>
    public bool IsServing => !lifetime.IsStopped && lease?.IsHeld != false;

    public bool IsStopped => lifetime.IsStopped;

    public Condition NewCondition(bool wakesInTurn = false) => lifetime.NewCondition(inner, wakesInTurn);

    public void AssertHeld() => inner.AssertHeld();

    /// <summary>For state that is only in memory, which stays valid after the volume has stopped.</summary>
    public RankedLock.Held Enter() => inner.Enter();

    /// <summary>Runs one step of a client's call.</summary>
    /// <param name="busy">The result if the volume does not serve, or stops in this step.</param>
    /// <param name="needsLease">False for a step that answers no client, and must not be lost to a lapse.</param>
    public TResult Answer<TState, TResult>(
        TState state, Func<TState, TResult> step, TResult busy, bool needsLease = true)
        where TState : allows ref struct
    {
        using var held = inner.Enter();
        if (needsLease ? !IsServing : lifetime.IsStopped)
        {
            return busy;
        }

        try
        {
            return step(state);
        }
        catch (MetadataException failure)
        {
            lifetime.Fail(failure);
            return busy;
        }
    }

    /// <exception cref="OperationCanceledException">The volume has stopped, before this step or in it.</exception>
    public T Run<T>(Func<T> step)
    {
        var (hasRun, result) = Answer(step, static step => (true, step()), (false, default!), needsLease: false);
        return hasRun ? result : throw new OperationCanceledException(lifetime.Stopping);
    }

    /// <inheritdoc cref="Run{T}"/>
    public void Run(Action step) => Run(() =>
    {
        step();
        return true;
    });
}
