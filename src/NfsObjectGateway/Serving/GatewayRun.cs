using System.Net;
using System.Net.Sockets;
using Microsoft.AspNetCore.Connections;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Nfs;
using NfsObjectGateway.Rpc.Gss;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Serving;

/// <summary>One run of the gateway: its ports and metrics, around each <see cref="ServingPeriod"/>.</summary>
internal sealed class GatewayRun(Config config, Func<Config> reread, ILogger logger, StopSignals signals)
{
    private readonly GatewayState state = new(config);
    private readonly Func<Stream, Stream>? startTls = config.OpenTls(logger);
    private readonly Keytab? keytab = config.OpenKeytab();
    private Config? reloaded;
    private ICallObserver? observer;

    /// <summary>The settings whose exports a new server starts with.</summary>
    private Config Exported => reloaded ?? config;

    public async Task RunAsync()
    {
        using var instruments = new Instruments();
        await using var http = new HttpServer(config, state, instruments);
        using var store = new MeteredStore(config.OpenStore(), instruments);
        using var sources = config.OpenSources(givesUpOnRefusal: false);
        using var service = KubernetesService.Of(config, logger);
        state.Calls = new(instruments);
        await using var watcher = new CallObserver(state.Calls, state);
        watcher.Start(store, logger);
        observer = watcher;

        // The ports are bound before the volume is opened, so that a start with a wrong port fences no gateway.
        await using var nfs = await ListenForNfsAsync();
        var page = await ListenAsync(Settings.Http, http.StartAsync);
        state.StatusPage = $"http://{Addresses.Mountable(MountCommands.HostOf(page))}:{page.Port}/";
        async Task ServeAsync(Func<Task<NfsServer>> listen)
        {
            await using var period = new ServingPeriod(config, state, sources, logger, signals, service);
            var environment = VolumeEnvironment.Real(store, logger) with { Health = state.Health, Sources = sources };
            await period.RunAsync(environment, listen, server => new(Exported, reread, server, logger));
        }

        try
        {
            if (config.Get(Settings.Standby))
            {
                // While it stands by, its port refuses clients, so that they and load balancers look elsewhere.
                await nfs.DisposeAsync();
                await TakeTurnsAsync(() => ServeAsync(ListenAgainAsync));
            }
            else
            {
                await ServeAsync(() => Task.FromResult(nfs));
            }
        }
        catch (OperationCanceledException)
            when (signals.Stop.IsCancellationRequested && state.Phase is Phase.Starting or Phase.Standby)
        {
            logger.Progressing("Stopped while not serving");
        }
        catch (FencedException fenced) when (config.Get(Settings.FencedLinger) is { Ticks: > 0 } linger)
        {
            (state.Detail, state.Phase) = (fenced.Message, Phase.Fenced);
            logger.Fail(fenced.Message);
            await nfs.DisposeAsync();
            await Task.Delay(linger, signals.Stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            throw;
        }
    }

    private async Task TakeTurnsAsync(Func<Task> serve)
    {
        while (true)
        {
            try
            {
                await serve();
                return;
            }
            catch (FencedException)
            {
                logger.Warn("Another gateway has taken over, so this one stands by");
                (state.Detail, state.Phase) = ("Catching up", Phase.Starting);
            }
        }
    }

    /// <summary>The exports may have changed while the gateway stood by.</summary>
    private Task<NfsServer> ListenAgainAsync()
    {
        try
        {
            var current = reread();
            current.ExportRules();
            reloaded = current;
        }
        catch (CommandException e)
        {
            logger.Warn($"The exports stay as they were. {e.Message}");
        }

        return ListenForNfsAsync();
    }

    private Task<NfsServer> ListenForNfsAsync()
    {
        var options = config.NfsOptions() with
        {
            Exports = Exported.ExportRules(),
            Observer = observer,
            Logger = logger,
            StartTls = startTls,
            Keytab = keytab,
        };
        return ListenAsync(Settings.Listen, () => Task.FromResult(new NfsServer(options)));
    }

    private async Task<T> ListenAsync<T>(Setting<IPEndPoint> setting, Func<Task<T>> listen)
    {
        try
        {
            return await listen();
        }
        catch (Exception e) when (e is SocketException or IOException or AddressInUseException)
        {
            var cause = e.GetBaseException();
            var fix = (cause as SocketException)?.SocketErrorCode switch
            {
                SocketError.AddressAlreadyInUse => "Stop the program that has the port, or give",
                SocketError.AccessDenied => "A port below 1024 needs root or CAP_NET_BIND_SERVICE. Grant that, or give",
                _ => "Use an address of this machine: give",
            };
            var (also, without) = setting == Settings.Listen && config.Get(Settings.Portmapper)
                ? (" and on port 111", " or no --portmapper")
                : ("", "");
            throw new CommandException(
                $"Cannot listen on {config.Get(setting)}{also}: {cause.Message}. "
                + $"{fix} another {setting.Flag}{without}.");
        }
    }
}
