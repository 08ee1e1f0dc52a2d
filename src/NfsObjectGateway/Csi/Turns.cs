namespace NfsObjectGateway.Csi;

/// <summary>Runs the work on one thing one at a time, and lets it outlast its caller.</summary>
/// <remarks>
/// A caller gives up after its time-out and calls again. If that ended the work, a long clone would never be done. So
/// the next call waits for it, and then finds its result.
/// </remarks>
internal sealed class Turns
{
    private readonly Dictionary<string, Task> running = [];

    public async Task<T> RunAsync<T>(string subject, Func<Task<T>> work, CancellationToken caller)
    {
        while (true)
        {
            Task? earlier;
            Task<T>? mine = null;
            lock (running)
            {
                if (!running.TryGetValue(subject, out earlier))
                {
                    running[subject] = mine = Task.Run(() => RunAndLeaveAsync(subject, work), CancellationToken.None);
                }
            }

            if (mine is not null)
            {
                return await mine.WaitAsync(caller);
            }

            await earlier!.WaitAsync(caller).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            caller.ThrowIfCancellationRequested();
        }
    }

    /// <summary>Ends when all that is running now has, well or not.</summary>
    public async Task UntilIdleAsync()
    {
        Task all;
        lock (running)
        {
            all = Task.WhenAll(running.Values);
        }

        await all.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    private async Task<T> RunAndLeaveAsync<T>(string subject, Func<Task<T>> work)
    {
        try
        {
            return await work();
        }
        finally
        {
            lock (running)
            {
                running.Remove(subject);
            }
        }
    }
}
