using Microsoft.Extensions.Hosting;

namespace NfsObjectGateway.Monitoring;

/// <summary>Keeps a web host from acting on SIGTERM: it must answer until the last byte is uploaded.</summary>
internal sealed class NoSignals : IHostLifetime
{
    public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
}
