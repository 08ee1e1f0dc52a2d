namespace NfsObjectGateway.Nfs.State;

/// <summary>
/// Calls to the volume that are decided under the state lock. They are made on the thread pool, in the same order.
/// </summary>
internal sealed class DeferredCalls
{
    /// <summary>Completes when every call so far has been made. What a call started may still be running.</summary>
    public Task Made { get; private set; } = Task.CompletedTask;

    public void Post(Action call) => Made = Made.ContinueWith(_ => call(), TaskScheduler.Default);

    public Task<T> PostAsync<T>(Func<Task<T>> call)
    {
        var made = Made.ContinueWith(_ => call(), TaskScheduler.Default);
        Made = made;
        return made.Unwrap();
    }
}
