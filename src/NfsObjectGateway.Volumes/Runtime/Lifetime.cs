namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>Runs a volume's background tasks. The first one to fail stops the volume.</summary>
internal sealed class Lifetime(TimeProvider time) : IAsyncDisposable
{
    private readonly CancellationTokenSource stopping = new();
    private readonly TaskCompletionSource stopped = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource idle = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private int running = 1;
    private int stops;

    public CancellationToken Stopping => stopping.Token;

    public bool IsStopped => Volatile.Read(ref stops) > 0;

    public Exception? Failure { get; private set; }

    /// <summary>Ends when the volume stops, with the failure if there was one.</summary>
    public Task Stopped => stopped.Task;

    public Condition NewCondition(RankedLock gate, bool wakesInTurn = false) => new(gate, time, wakesInTurn, Stopping);

    public Task DelayAsync(TimeSpan delay) => Task.Delay(delay, time, Stopping);

    /// <summary>Starts work outside the caller's stack, and so outside any lock that the caller holds.</summary>
    public void Run(Func<Task> work)
    {
        Interlocked.Increment(ref running);
        _ = RunAsync(work);
    }

    public void Fail(Exception failure) => Stop(failure);

    /// <summary>Stops the volume and waits for its tasks.</summary>
    public async ValueTask DisposeAsync()
    {
        Stop(null);
        await idle.Task;
    }

    private void Stop(Exception? failure)
    {
        if (Interlocked.Increment(ref stops) > 1)
        {
            return;
        }

        Failure = failure;
        _ = RunAsync(() =>
        {
            stopping.Cancel();
            if (failure is null)
            {
                stopped.SetResult();
            }
            else
            {
                stopped.SetException(failure);
            }

            return Task.CompletedTask;
        });
    }

    private async Task RunAsync(Func<Task> work)
    {
        await Task.Yield();
        try
        {
            await work();
        }
        catch (Exception failure)
        {
            Fail(failure);
        }
        finally
        {
            if (Interlocked.Decrement(ref running) == 0)
            {
                idle.TrySetResult();
            }
        }
    }
}
