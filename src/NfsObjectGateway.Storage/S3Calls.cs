namespace NfsObjectGateway.Storage;

/// <summary>Runs a call under its deadline, and lets it fail only with <see cref="StoreException"/>.</summary>
internal sealed class S3Calls(TimeSpan timeout, S3Failures failures)
{
    /// <param name="action">The IAM action that the call needs.</param>
    public async Task<T> RunAsync<T>(string action, Func<Deadline, Task<T>> call, CancellationToken cancellation)
    {
        using var deadline = new Deadline(timeout, cancellation);
        try
        {
            return await call(deadline);
        }
        catch (Exception e) when (e is not (StoreException or OutOfMemoryException))
        {
            cancellation.ThrowIfCancellationRequested();
            throw deadline.HasExpired ? failures.Silent(e) : failures.Explain(e, action);
        }
    }
}
