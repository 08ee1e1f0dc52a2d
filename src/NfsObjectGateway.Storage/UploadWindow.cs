namespace NfsObjectGateway.Storage;

/// <summary>Lets no more large uploads run together than the link has shown that it can finish soon.</summary>
/// <remarks>
/// Uploads that share a slow link all end late: six chunks at 1 Mbit/s take seven minutes, and none lands before. A
/// proxy that limits the time of a request, or a connection that breaks, then costs all of them, again and again. One
/// after another they take as long in all, but each lands within about a minute. On a fast link the first upload to
/// end opens the window wider than anything that will be asked of it.
/// </remarks>
internal sealed class UploadWindow(TimeProvider time)
{
    /// <summary>Room for two chunks, until the link has been measured.</summary>
    private const long FirstSize = 20 << 20;

    /// <summary>The window is what the link carries in this time.</summary>
    private static readonly TimeSpan Span = TimeSpan.FromSeconds(30);

    // Guards the fields below it.
    private readonly Lock gate = new();
    private readonly Queue<(long Bytes, TaskCompletionSource Turn)> waiting = [];
    private double size = FirstSize;
    private long inFlight;

    public async Task RunAsync(long bytes, Func<Task> upload, CancellationToken cancellation)
    {
        await EnterAsync(bytes, cancellation);
        var start = time.GetTimestamp();
        var sharing = Volatile.Read(ref inFlight);
        var hasLanded = false;
        try
        {
            await upload();
            hasLanded = true;
        }
        finally
        {
            Leave(bytes, sharing, time.GetElapsedTime(start), hasLanded);
        }
    }

    private async Task EnterAsync(long bytes, CancellationToken cancellation)
    {
        var turn = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        lock (gate)
        {
            waiting.Enqueue((bytes, turn));
            Admit();
        }

        await using var registration = cancellation.Register(() => turn.TrySetCanceled(cancellation));
        await turn.Task;
    }

    /// <param name="sharing">The bytes that were in flight when it began, its own included.</param>
    private void Leave(long bytes, long sharing, TimeSpan took, bool hasLanded)
    {
        lock (gate)
        {
            // A quick failure says nothing about the link.
            if (hasLanded || took > Span)
            {
                size = Math.Max(sharing, inFlight) * (Span / took);
            }

            inFlight -= bytes;
            Admit();
        }
    }

    private void Admit()
    {
        while (waiting.TryPeek(out var next) && (inFlight == 0 || inFlight + next.Bytes <= size))
        {
            waiting.Dequeue();
            if (next.Turn.TrySetResult())
            {
                inFlight += next.Bytes;
            }
        }
    }
}
