using System.Diagnostics;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Csi;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Nfs;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Transfer;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Serving;

/// <summary>Opens the volume, standing by first if it must, and serves it until a signal or a fence.</summary>
/// <remarks>A gateway with standbys begins a new period each time that another has taken the volume from it.</remarks>
internal sealed class ServingPeriod(
    Config config,
    GatewayState state,
    PlainSources sources,
    ILogger logger,
    StopSignals signals,
    KubernetesService? service)
    : IProgress<VolumeProgress>, IAsyncDisposable
{
    private static readonly TimeSpan ProgressPeriod = TimeSpan.FromSeconds(2);
    private static readonly TimeSpan WatchPeriod = TimeSpan.FromSeconds(2);

    private Volume? opened;
    private NfsServer? server;
    private ControlServer? control;
    private CsiServer? csi;
    private Claims? claims;
    private (string? Step, long At) logged;

    public async Task RunAsync(
        VolumeEnvironment environment, Func<Task<NfsServer>> listen, Func<NfsServer, ExportWatch> watch)
    {
        csi = await StartCsiAsync();
        opened = await OpenAsync(environment);
        state.Volume = opened;
        opened.Committed += state.Calls!.Committed;
        claims = csi is null ? null : await Claims.OpenAsync(opened, logger, signals.Stop);
        server = await listen();
        await ServeAsync(opened, server, watch(server));
    }

    public async ValueTask DisposeAsync()
    {
        (state.Volume, state.Server) = (null, null);

        // The control socket is removed before the volume unlocks the data directory for the next gateway. The NFS
        // server is awaited last, because a running call may not end until the volume closes.
        var closing = server?.DisposeAsync() ?? default;
        await (csi?.DisposeAsync() ?? default);
        await (claims?.DisposeAsync() ?? default);
        await (control?.DisposeAsync() ?? default);
        await (opened?.DisposeAsync() ?? default);
        await closing;
    }

    /// <summary>Logs each step of the opening as it begins, and then every few seconds.</summary>
    public void Report(VolumeProgress value)
    {
        state.Detail = value.Total > 0 ? $"{value.Step}, {100 * value.Done / value.Total}%" : value.Step;
        if (value == VolumeProgress.StandingBy)
        {
            StartControl();
            Systemd.NotifyReady("Standing by");
        }

        // A standby that has fallen behind and is restoring afresh could not take over, so it counts as starting.
        state.Phase = value == VolumeProgress.StandingBy ? Phase.Standby : Phase.Starting;
        if (value.Step != logged.Step || Stopwatch.GetElapsedTime(logged.At) > ProgressPeriod)
        {
            logged = (value.Step, Stopwatch.GetTimestamp());
            logger.Progressing(state.Detail);
            Systemd.NotifyProgress(state.Detail);
        }
    }

    private Task<Volume> OpenAsync(VolumeEnvironment environment)
    {
        var options = config.VolumeOptions();
        if (config.Get(Settings.At) is { } point)
        {
            logger.Progressing($"Opening the volume as it was at {point}");
            return Volume.OpenPastAsync(options, environment, point, this, signals.Stop);
        }

        return config.Get(Settings.ReadOnly)
            ? Volume.OpenReplicaAsync(options, environment, this, signals.Stop)
            : Volume.OpenAsync(options, environment, this, signals.Stop);
    }

    /// <remarks>
    /// The socket is there from the start, as sidecars give up on one that is missing. It closes with the period, and
    /// that makes them start over and wait until this gateway serves again.
    /// </remarks>
    private async Task<CsiServer?> StartCsiAsync()
    {
        if (config.Get(Settings.CsiSocket) is not { } socket)
        {
            return null;
        }

        if (config.Get(Settings.ReadOnly) || config.IsGiven(Settings.At))
        {
            throw CommandException.Usage($"{Settings.CsiSocket.Name} is for the gateway that writes. Leave it out.");
        }

        var identity = new IdentityService(config.Get(Settings.CsiDriver), () => state.IsReady);
        return await CsiServer.StartAsync(socket, identity, new ControllerService(() => state.IsReady ? claims : null));
    }

    private void StartControl()
    {
        if (control is null)
        {
            control = new(config.Get(Settings.DataDir), logger);
            ControlCommands.AnswerOn(control, state);
            new ImportAnswers(config, state, sources).AnswerOn(control);
            TreeCommands.AnswerOn(control, state);
            WatchCommands.AnswerOn(control, state);
            control.Start();
        }
    }

    private async Task ServeAsync(Volume volume, NfsServer nfs, ExportWatch exports)
    {
        StartControl();
        await StartAsync(volume, nfs);
        state.MountCommands = () => MountCommands.For(config, nfs);
        (state.Server, state.Phase) = (nfs, Phase.Serving);
        Announce(nfs);

        using (var serving = CancellationTokenSource.CreateLinkedTokenSource(signals.Stop))
        {
            var watching = Task.WhenAll(
                exports.RunAsync(serving.Token),
                config.Get(Settings.Standby) ? SteerClientsAsync(volume, nfs, serving.Token) : Task.CompletedTask);
            await volume.Stopped.WaitAsync(signals.Stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            state.Phase = Phase.Stopping;
            await serving.CancelAsync();
            await watching.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        if (volume.Stopped.IsCompleted)
        {
            // This throws the reason, such as a fence.
            await volume.Stopped;
            return;
        }

        await UploadTheRestAsync(volume, nfs);
    }

    /// <summary>Starts the NFS server. If the volume stops first it gives up, as a start would never end.</summary>
    private async Task StartAsync(Volume volume, NfsServer nfs)
    {
        using var starting = CancellationTokenSource.CreateLinkedTokenSource(signals.Stop);
        var start = nfs.StartAsync(volume.Files, volume.Records, starting.Token);
        if (await Task.WhenAny(start, volume.Stopped) != start)
        {
            await starting.CancelAsync();
            await start.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            await volume.Stopped;
        }

        await start;
    }

    /// <summary>Points the Service here while the writer's lease holds, and disconnects clients if it lapses.</summary>
    private async Task SteerClientsAsync(Volume volume, NfsServer nfs, CancellationToken cancellation)
    {
        using var timer = new PeriodicTimer(WatchPeriod);
        do
        {
            if (!volume.IsServing)
            {
                // Cut off from the store, it cannot learn that a standby took over, and would hold clients for ever.
                nfs.CloseConnections();
            }
            else if (service is not null)
            {
                // This is repeated, because the previous gateway's update of the Service may arrive after this one's.
                await service.PointHereAsync(cancellation);
            }
        }
        while (await timer.WaitForNextTickAsync(cancellation));
    }

    private void Announce(NfsServer nfs)
    {
        var (store, commands) = (config.Get(Settings.Store), state.MountCommands());
        logger.Serving(store.Bucket is null ? $"the {store.Kind} {store}" : $"{store}", nfs.Address, state.StatusPage);
        if (config.Get(Settings.LogFormat) == LogFormat.Json)
        {
            logger.MountWith(commands[0]);
        }
        else
        {
            Console.WriteLine($"Mount it with:\n  {commands[0]}\nor over NFSv3:\n  {commands[1]}");
        }

        Systemd.NotifyReady("Serving");
    }

    private async Task UploadTheRestAsync(Volume volume, NfsServer nfs)
    {
        async Task UploadAsync()
        {
            await nfs.DisposeAsync();
            await volume.DrainAsync(signals.Abandon);
            if (config.Get(Settings.Standby))
            {
                await volume.ResignAsync(signals.Abandon);
            }
        }

        Systemd.NotifyStopping();
        var upload = UploadAsync();
        while (await Task.WhenAny(upload, Task.Delay(ProgressPeriod, signals.Abandon)) != upload || upload.IsCanceled)
        {
            if (signals.Abandon.IsCancellationRequested || upload.IsCanceled)
            {
                throw new CommandException(
                    $"Stopped before the store held everything. Keep {config.Get(Settings.DataDir)} and start again "
                    + "to upload the rest.");
            }

            logger.Progressing($"Stopping: {state.DescribeBacklog()} A second signal gives up.");
        }

        await upload;
        logger.Stopped();
    }
}
