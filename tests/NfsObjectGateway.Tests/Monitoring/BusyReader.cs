using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Monitoring;

/// <summary>Reads a file again and again, until it is disposed of.</summary>
internal sealed class BusyReader : IDisposable
{
    private volatile bool isStopped;

    public BusyReader(Mounted mount, Handle file) => _ = Task.Run(async () =>
    {
        while (!isStopped)
        {
            await mount.Client.ReadFileAsync(file);
            await Task.Delay(10);
        }
    });

    public void Dispose() => isStopped = true;
}
