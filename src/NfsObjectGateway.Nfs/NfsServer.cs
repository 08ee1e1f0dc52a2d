using System.Net;
using System.Net.Sockets;
using NfsObjectGateway.Nfs.Calls;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Nfs.Monitoring;
using NfsObjectGateway.Nfs.Mount;
using NfsObjectGateway.Nfs.Nlm;
using NfsObjectGateway.Nfs.Portmap;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V3;
using NfsObjectGateway.Nfs.V4;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Gss;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs;

/// <summary>Serves one volume over every protocol.</summary>
internal sealed class NfsServer : IAsyncDisposable
{
    private readonly NfsServerOptions options;
    private readonly RpcSettings settings;
    private readonly RpcListener listener;
    private readonly RpcListener? portmapper;
    private readonly DatagramListener? datagrams;
    private volatile Backend? backend;
    private GssServer? kerberos;

    /// <summary>
    /// Takes the ports, so that a wrong one shows before a volume is touched. Clients wait for the start.
    /// </summary>
    /// <exception cref="SocketException">A port cannot be had.</exception>
    public NfsServer(NfsServerOptions options)
    {
        this.options = options;
        settings = new RpcSettings
        {
            Limits = options.Limits,
            Time = options.Time,
            Logger = options.Logger,
            IsClient = address => backend!.Exports.Admits(address),
        };
        listener = new(options.Listen, settings with { StartTls = options.StartTls });
        try
        {
            portmapper = options.Portmapper is { } address ? new(address, settings) : null;
            datagrams = portmapper is null ? null : new(portmapper.Address, settings.IsClient);
        }
        catch (SocketException)
        {
            listener.Close();
            portmapper?.Close();
            throw;
        }
    }

    /// <summary>Every kind of call that an <see cref="ICallObserver"/> can hear of.</summary>
    public static IReadOnlyList<CallKind> CallKinds => [.. Nfs3Program.Kinds, .. OperationTable.Kinds];

    public IPEndPoint Address => listener.Address;

    /// <summary>The paths that are exported now.</summary>
    public IReadOnlyList<string> ExportedPaths => [.. backend?.Exports.Rules.All.Select(export => export.Path) ?? []];

    /// <summary>Starts to answer calls.</summary>
    /// <exception cref="IOException">An export or a referral cannot be set up. The message is for the user.</exception>
    public async Task StartAsync(IFileSystem files, IRecords records, CancellationToken cancellation)
    {
        var referrals = await ReferralTable.OpenAsync(files, options.Referrals, cancellation);
        var exports = await ExportSet.OpenAsync(files, options.Exports, cancellation);
        backend = new(files, new(files, exports, new(options)), referrals, new(files, records, options), options);
        var caller = new HostCaller(backend.State, options.ClientPortmapperPort);
        var monitor = new NsmProgram(backend, caller);
        IRpcProgram[] programs =
        [
            new AccountLookup(new Nfs4Program(backend), backend),
            new AccountLookup(Nfs3Program.ForFiles(backend), backend),
            new AccountLookup(Nfs3Program.ForAcls(backend), backend),
            new AccountLookup(new NlmProgram(backend, caller), backend),
            new MountProgram(backend),
            monitor,
        ];
        kerberos = options.Keytab is { } keytab ? new(keytab, settings, backend.Exports.Refusals.RefuseTicket) : null;
        var authenticator = (IAuthenticator?)kerberos ?? new NoKerberos(backend.Exports.Refusals.RefuseKerberos);
        listener.Start(new(programs, options.Logger, authenticator));
        StartPortmapper(programs, monitor, backend.Exports);
        monitor.AnnounceRestart();
    }

    /// <summary>Replaces the exports, from the next call on.</summary>
    /// <exception cref="IOException">An export cannot be set up, and the old ones stay.</exception>
    public async Task ExportAsync(IReadOnlyList<ExportRule> rules, CancellationToken cancellation)
    {
        backend!.Exports.Rules = await ExportSet.OpenAsync(backend.Files, rules, cancellation);

        // The lease of an NFSv4 client that is shut out runs out. An NLM host would keep its locks for ever.
        backend.State.Run(
            () => backend.State.Hosts.Forget(host => !backend.Exports.Admits(host.Address), RefusalLog.Stranger));
    }

    /// <inheritdoc cref="RecallDelegations"/>
    public async ValueTask<IDisposable?> RecallAsync(FileId file)
    {
        var guard = await DelegationGuard.TakeAsync(backend!.State, file, Intent.Change, client: null);
        if (!guard.IsRefused)
        {
            return guard;
        }

        guard.Dispose();
        return null;
    }

    public ServerStatus Status() =>
        ServerStatus.Take(backend?.State, listener.Peers(), listener.BytesInFlight);

    /// <summary>Makes every client connect again, which may lead it to another gateway. Its state stays.</summary>
    public void CloseConnections() => listener.CloseConnections();

    /// <summary>Closes every connection and waits until no call is running. It may be called twice.</summary>
    public async ValueTask DisposeAsync()
    {
        listener.Close();
        IAsyncDisposable?[] parts = [backend?.State, listener, portmapper, datagrams];
        foreach (var part in parts.OfType<IAsyncDisposable>())
        {
            await part.DisposeAsync();
        }

        kerberos?.Dispose();
    }

    private void StartPortmapper(IRpcProgram[] programs, NsmProgram monitor, ExportTable exports)
    {
        if (portmapper is null)
        {
            return;
        }

        var port = portmapper.Address.Port;
        var mappings = programs.Select(program => new Mapping(program.Id, ProtocolType.Tcp, Address.Port)).ToList();

        // Linux sends its notice of a restart over UDP.
        mappings.Add(new(monitor.Id, ProtocolType.Udp, port));
        List<IRpcProgram> served = [monitor];
        foreach (var version in PortmapProgram.Versions)
        {
            served.Add(new PortmapProgram(version, mappings, exports));
            mappings.AddRange(new(served[^1].Id, ProtocolType.Tcp, port), new(served[^1].Id, ProtocolType.Udp, port));
        }

        var dispatcher = new RpcDispatcher(served, options.Logger);
        portmapper.Start(dispatcher);
        datagrams!.Start(dispatcher);
    }
}
