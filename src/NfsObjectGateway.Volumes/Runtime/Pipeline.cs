namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>Runs several store requests at a time and hands over their results in order.</summary>
internal static class Pipeline
{
    /// <remarks>However the enumeration ends, no request is still running afterwards.</remarks>
    public static async IAsyncEnumerable<TResult> Map<TItem, TResult>(
        IEnumerable<TItem> items, int width, Func<TItem, Task<TResult>> start)
    {
        var running = new Queue<Task<TResult>>();
        try
        {
            foreach (var item in items)
            {
                running.Enqueue(start(item));
                if (running.Count >= width)
                {
                    yield return await running.Dequeue();
                }
            }

            while (running.TryDequeue(out var task))
            {
                yield return await task;
            }
        }
        finally
        {
            foreach (Task task in running)
            {
                await task.ConfigureAwait(
                    ConfigureAwaitOptions.SuppressThrowing | ConfigureAwaitOptions.ContinueOnCapturedContext);
            }
        }
    }
}
