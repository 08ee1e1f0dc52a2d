using System.Net;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Nfs.Monitoring;
using NfsObjectGateway.Nfs.Mount;
using NfsObjectGateway.Nfs.V3;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs;

/// <summary>Serves one volume over every protocol.</summary>
internal sealed class NfsServer : IAsyncDisposable
{
    private readonly NfsServerOptions options;
    private readonly RpcListener listener;
    private Backend? backend;

    /// <summary>
    /// Takes the ports, so that a wrong one shows before a volume is touched. Clients wait for the start.
    /// </summary>
    /// <exception cref="System.Net.Sockets.SocketException">A port cannot be had.</exception>
    public NfsServer(NfsServerOptions options)
    {
        this.options = options;
        listener = new(options.Listen, new()
        {
            Limits = options.Limits,
            Time = options.Time,
            Logger = options.Logger,
            StartTls = options.StartTls,
            IsClient = address => backend!.Exports.Admits(address),
        });
    }

    public IPEndPoint Address => listener.Address;

    /// <summary>Starts to answer calls.</summary>
    public Task StartAsync(IFileSystem files, IRecords records, CancellationToken cancellation)
    {
        ArgumentNullException.ThrowIfNull(records);
        cancellation.ThrowIfCancellationRequested();
        backend = new(files, new ExportTable(files, options.Allow), options);
        files.EndReclaim();
        listener.Start(new RpcDispatcher([new Nfs3Program(backend), new MountProgram(backend)], options.Logger));
        return Task.CompletedTask;
    }

    public ServerSnapshot Snapshot() => new(
        [.. listener.CountConnections().Select(p => new ClientSnapshot(p.Key, "", "3") { Connections = p.Value })],
        InGrace: false,
        listener.BytesInFlight);

    /// <summary>Closes every connection and waits until no call is running. It may be called twice.</summary>
    public ValueTask DisposeAsync() => listener.DisposeAsync();
}
