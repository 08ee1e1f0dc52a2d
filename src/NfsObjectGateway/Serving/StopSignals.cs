using System.Runtime.InteropServices;

namespace NfsObjectGateway.Serving;

/// <summary>The first SIGTERM or SIGINT asks for a clean stop, and the second gives up on the upload.</summary>
internal sealed class StopSignals : IDisposable
{
    private readonly CancellationTokenSource stop = new();
    private readonly CancellationTokenSource abandon = new();
    private readonly PosixSignalRegistration[] registrations;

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
        _ = (stop.IsCancellationRequested ? abandon : stop).CancelAsync();
    }
}
