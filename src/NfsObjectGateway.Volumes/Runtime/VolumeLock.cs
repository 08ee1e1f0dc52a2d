namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>Guards the metadata, the journal and dirty data. It is never held while waiting for the store.</summary>
/// <remarks>
/// The metadata is reached only through <see cref="Answer"/> and <see cref="Read"/>, for a client's call, and
/// <see cref="Run{T}"/>, for everything else. None touches it once the volume has stopped, and all stop the volume if
/// it fails.
/// </remarks>
/// <param name="lease">Null unless the volume has standbys.</param>
/// <param name="time">Null if nobody asks for <see cref="Times"/>.</param>
internal sealed class VolumeLock(Lifetime lifetime, Lease? lease = null, TimeProvider? time = null)
{
    private readonly RankedLock inner = new(LockRank.Volume, time);

    /// <summary>Whether calls may be answered. It needs no lock.</summary>
    public bool IsServing => !lifetime.IsStopped && lease?.IsHeld != false;

    public bool IsStopped => lifetime.IsStopped;

    /// <inheritdoc cref="RankedLock.Times"/>
    public (TimeSpan Held, TimeSpan Waited) Times => inner.Times;

    /// <summary>What the lock's holder opens while SQLite commits.</summary>
    public SideDoor Side => inner.Side;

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

    /// <summary>Runs a step of a call that only reads, if it can even during a commit. It may run twice.</summary>
    public TResult Read<TState, TResult>(TState state, Func<TState, TResult> step, TResult busy)
        where TState : allows ref struct
    {
        if (Side.TryEnter())
        {
            try
            {
                return IsServing ? step(state) : busy;
            }
            catch (Exception obstacle) when (obstacle is NeedsLockException or MetadataException)
            {
                // Under the lock it either works or stops the volume.
            }
            finally
            {
                Side.Exit();
            }
        }

        return Answer(state, step, busy);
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
