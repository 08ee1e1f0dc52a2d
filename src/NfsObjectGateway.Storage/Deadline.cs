namespace NfsObjectGateway.Storage;

/// <summary>Cancels a call that stops making progress. Its total time has no limit, as links can be slow.</summary>
internal sealed class Deadline : IDisposable
{
    private const int LooksPerLimit = 10;

    private static readonly AsyncLocal<Deadline?> Ambient = new();

    private readonly CancellationTokenSource source;
    private readonly CancellationToken caller;
    private readonly TimeSpan limit;
    private readonly Timer timer;

    // Guards the fields below it.
    private readonly Lock gate = new();
    private readonly List<Func<bool>> signsOfProgress = [];
    private bool hasEnded;

    /// <summary>Starts the deadline, and makes it <see cref="Current"/> for the rest of the calling method.</summary>
    public Deadline(TimeSpan limit, CancellationToken cancellation)
    {
        source = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        caller = cancellation;
        this.limit = limit;
        Extend();
        timer = new Timer(_ => LookForProgress(), null, limit / LooksPerLimit, limit / LooksPerLimit);
        Ambient.Value = this;
    }

    /// <summary>The deadline of the store call that this code runs for. The SDK cannot pass it down.</summary>
    public static Deadline? Current => Ambient.Value;

    public CancellationToken Token => source.Token;

    public bool HasExpired => source.IsCancellationRequested && !caller.IsCancellationRequested;

    /// <exception cref="ObjectDisposedException">The call has ended.</exception>
    public void Extend() => source.CancelAfter(limit);

    /// <summary>Asks now and then whether something has moved, and extends the deadline if it has.</summary>
    public void Watch(Func<bool> hasMoved)
    {
        lock (gate)
        {
            signsOfProgress.Add(hasMoved);
        }
    }

    public void Dispose()
    {
        lock (gate)
        {
            hasEnded = true;
        }

        timer.Dispose();
        source.Dispose();
    }

    private void LookForProgress()
    {
        lock (gate)
        {
            if (!hasEnded && signsOfProgress.Exists(hasMoved => hasMoved()))
            {
                Extend();
            }
        }
    }
}
