using System.Diagnostics;
using System.Runtime.InteropServices;

namespace NfsObjectGateway.Serving;

/// <summary>The first SIGTERM or SIGINT asks for a clean stop, and a later one gives up on the upload.</summary>
internal sealed class StopSignals : IDisposable
{
    /// <summary><c>timeout</c> signals its child and then its whole group, which is one wish, heard twice.</summary>
    private static readonly TimeSpan Echo = TimeSpan.FromSeconds(1);

    private readonly CancellationTokenSource stop = new();
    private readonly CancellationTokenSource abandon = new();
    private readonly PosixSignalRegistration[] registrations;
    private long firstHeard;

    public StopSignals() => registrations =
    [
        PosixSignalRegistration.Create(PosixSignal.SIGTERM, Hear),
        PosixSignalRegistration.Create(PosixSignal.SIGINT, Hear),
    ];

    public CancellationToken Stop => stop.Token;

    public CancellationToken Abandon => abandon.Token;

    public void Dispose()
    {
        Array.ForEach(registrations, registration => registration.Dispose());
        stop.Dispose();
        abandon.Dispose();
    }

    private void Hear(PosixSignalContext signal)
    {
        signal.Cancel = true;
        var first = Interlocked.CompareExchange(ref firstHeard, Stopwatch.GetTimestamp(), 0);
        if (first == 0)
        {
            _ = stop.CancelAsync();
        }
        else if (Stopwatch.GetElapsedTime(first) > Echo)
        {
            _ = abandon.CancelAsync();
        }
    }
}
