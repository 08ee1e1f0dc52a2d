namespace NfsObjectGateway.Storage;

/// <summary>Cancels a call that stops making progress. A slow link is no fault, so the total time is free.</summary>
internal sealed class Deadline : IDisposable
{
    private readonly CancellationTokenSource source;
    private readonly TimeSpan limit;

    public Deadline(TimeSpan limit, CancellationToken cancellation)
    {
        source = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        this.limit = limit;
        Extend();
    }

    public CancellationToken Token => source.Token;

    /// <exception cref="ObjectDisposedException">The call has ended.</exception>
    public void Extend() => source.CancelAfter(limit);

    public void Dispose() => source.Dispose();
}
