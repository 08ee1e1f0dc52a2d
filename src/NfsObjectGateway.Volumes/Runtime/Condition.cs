namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>Lets tasks wait for state that a lock guards. It is the engine's only way to wait for itself.</summary>
/// <remarks>
/// A test runs under the lock, in the order in which the waits began, and never again once it has held. So it may
/// take what it waited for.
/// </remarks>
internal sealed class Condition
{
    private readonly RankedLock gate;
    private readonly TimeProvider time;
    private readonly CancellationToken closing;
    private readonly bool wakesInTurn;
    private readonly LinkedList<Waiter> waiters = [];

    /// <param name="wakesInTurn">
    /// Whether those that one pulse wakes run one after another on one thread. That is much cheaper than a thread for
    /// each, but none of them may then take long.
    /// </param>
    public Condition(RankedLock gate, TimeProvider time, bool wakesInTurn, CancellationToken closing)
    {
        this.wakesInTurn = wakesInTurn;
        this.gate = gate;
        this.time = time;
        this.closing = closing;
        closing.UnsafeRegister(_ => Close(), null);
    }

    public int Waiting
    {
        get
        {
            gate.AssertHeld();
            return waiters.Count;
        }
    }

    /// <returns>False if the time ran out or the volume stopped first.</returns>
    public ValueTask<bool> WaitAsync(Func<bool> test, TimeSpan limit, CancellationToken cancellation = default)
    {
        LinkedListNode<Waiter> node;
        using (gate.Enter())
        {
            if (closing.IsCancellationRequested)
            {
                return new(false);
            }

            if (test())
            {
                return new(true);
            }

            node = waiters.AddLast(new Waiter(test, wakesInTurn));
        }

        return SleepAsync(node, limit, cancellation);
    }

    /// <exception cref="OperationCanceledException">The volume stopped.</exception>
    public async ValueTask UntilAsync(Func<bool> test, CancellationToken cancellation = default)
    {
        if (!await WaitAsync(test, Timeout.InfiniteTimeSpan, cancellation))
        {
            throw new OperationCanceledException(closing);
        }
    }

    /// <summary>Wakes the waits whose test now holds.</summary>
    public void Pulse()
    {
        gate.AssertHeld();
        List<Waiter>? woken = null;
        for (var node = waiters.First; node is not null;)
        {
            var next = node.Next;
            if (node.Value.Test())
            {
                waiters.Remove(node);
                (woken ??= []).Add(node.Value);
            }

            node = next;
        }

        if (woken is not null)
        {
            _ = WakeAsync(woken, true);
        }
    }

    private async Task WakeAsync(List<Waiter> woken, bool holds)
    {
        if (wakesInTurn)
        {
            await Task.Yield();
        }

        foreach (var waiter in woken)
        {
            waiter.SetResult(holds);
        }
    }

    private async ValueTask<bool> SleepAsync(
        LinkedListNode<Waiter> node, TimeSpan limit, CancellationToken cancellation)
    {
        using var timer = limit == Timeout.InfiniteTimeSpan
            ? null
            : time.CreateTimer(_ => Abandon(node), null, limit, Timeout.InfiniteTimeSpan);
        using var registration = cancellation.UnsafeRegister(_ => Abandon(node), null);
        if (await node.Value.Task)
        {
            return true;
        }

        cancellation.ThrowIfCancellationRequested();
        return false;
    }

    private void Abandon(LinkedListNode<Waiter> node)
    {
        using (gate.Enter())
        {
            if (node.List is not null)
            {
                waiters.Remove(node);
                _ = WakeAsync([node.Value], false);
            }
        }
    }

    private void Close()
    {
        using (gate.Enter())
        {
            while (waiters.First is { } node)
            {
                Abandon(node);
            }
        }
    }

    private sealed class Waiter(Func<bool> test, bool runsOnWaker)
        : TaskCompletionSource<bool>(runsOnWaker ? default : TaskCreationOptions.RunContinuationsAsynchronously)
    {
        public Func<bool> Test { get; } = test;
    }
}
