namespace NfsObjectGateway.Storage;

/// <summary>Cancels a call that stops making progress. A slow link is no fault, so the total time is free.</summary>
internal sealed class Deadline : IDisposable
{
    private readonly CancellationTokenSource _source;
    private readonly TimeSpan _limit;

    public Deadline(TimeSpan limit, CancellationToken cancellation)
    {
        _source = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        _limit = limit;
        Extend();
    }

    public CancellationToken Token => _source.Token;

    /// <exception cref="ObjectDisposedException">The call has ended.</exception>
    public void Extend() => _source.CancelAfter(_limit);

    public void Dispose() => _source.Dispose();
}
