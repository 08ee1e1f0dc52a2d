using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using Microsoft.AspNetCore.Connections;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Nfs;
using NfsObjectGateway.Volumes;

namespace NfsObjectGateway.Serving;

/// <summary>One run of the gateway, from taking its ports to the last upload.</summary>
internal sealed class GatewayRun(Config config, Func<Config> reread, ILogger logger, StopSignals signals)
{
    private static readonly TimeSpan ProgressPeriod = TimeSpan.FromSeconds(2);

    private readonly GatewayState state = new(config);

    public async Task RunAsync()
    {
        using var instruments = new Instruments();
        await using var http = new HttpServer(config, state, instruments);
        using var store = new MeteredStore(config.OpenStore(), instruments);
        state.Calls = new(instruments);

        // Ports come before the volume, so that a wrong one fences nobody.
        var options = config.NfsOptions() with
        {
            Observer = state.Calls,
            Logger = logger,
            StartTls = config.OpenTls(logger),
        };
        await using var nfs = await ListenAsync(Settings.Listen, () => Task.FromResult(new NfsServer(options)));
        var page = await ListenAsync(Settings.Http, http.StartAsync);
        state.MountCommands = MountCommands.For(config, nfs.Address);
        try
        {
            await using var volume = await OpenAsync(VolumeEnvironment.Real(store, logger));
            volume.Committed += state.Calls.Committed;
            await ServeAsync(volume, nfs, page);
        }
        catch (OperationCanceledException) when (signals.Stop.IsCancellationRequested && state.Phase == Phase.Starting)
        {
            logger.Progressing("Stopped before the volume was open");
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

    private Task<Volume> OpenAsync(VolumeEnvironment environment)
    {
        var (options, progress) = (config.VolumeOptions(), new StartProgress(state, logger));
        if (config.Get(Settings.At) is { } point)
        {
            logger.Progressing($"Opening the volume as it was at {point}");
            return Volume.OpenPastAsync(options, environment, point, progress, signals.Stop);
        }

        return config.Get(Settings.ReadOnly)
            ? Volume.OpenReplicaAsync(options, environment, progress, signals.Stop)
            : Volume.OpenAsync(options, environment, progress, signals.Stop);
    }

    private async Task ServeAsync(Volume volume, NfsServer nfs, IPEndPoint page)
    {
        await using var control = new ControlServer(config.Get(Settings.DataDir), logger);
        ControlCommands.AnswerOn(control, volume, state);
        state.Volume = volume;
        try
        {
            control.Start();
            await nfs.StartAsync(volume.Files, volume.Records, signals.Stop);
            (state.Server, state.Phase) = (nfs, Phase.Serving);
            Announce(nfs.Address, page);
            _ = new ExportWatch(config, reread, nfs, logger).RunAsync(signals.Stop);

            await volume.Stopped.WaitAsync(signals.Stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            state.Phase = Phase.Stopping;
            await (volume.Stopped.IsCompleted ? volume.Stopped : UploadTheRestAsync(volume, nfs));
        }
        finally
        {
            (state.Volume, state.Server) = (null, null);

            // Not awaited: a call that waits for the store ends only when the volume closes.
            _ = nfs.DisposeAsync().AsTask();
        }
    }

    private void Announce(IPEndPoint nfs, IPEndPoint page)
    {
        var store = config.Get(Settings.Store).ToString();
        var url = $"http://{Addresses.Mountable(MountCommands.HostOf(page))}:{page.Port}/";
        logger.Serving(store, nfs, url);
        if (config.Get(Settings.LogFormat) == LogFormat.Json)
        {
            logger.MountWith(state.MountCommands[0]);
        }
        else
        {
            Console.WriteLine(
                $"Mount it with:\n  {state.MountCommands[0]}\nor over NFSv3:\n  {state.MountCommands[1]}");
        }
    }

    private async Task UploadTheRestAsync(Volume volume, NfsServer nfs)
    {
        async Task UploadAsync()
        {
            await nfs.DisposeAsync();
            await volume.DrainAsync(signals.Abandon);
        }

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

    /// <summary>Logs each step of a start as it begins, and then every few seconds.</summary>
    private sealed class StartProgress(GatewayState state, ILogger logger) : IProgress<VolumeProgress>
    {
        private (string? Step, long At) logged;

        public void Report(VolumeProgress value)
        {
            state.Detail = value.Total > 0 ? $"{value.Step}, {100 * value.Done / value.Total}%" : value.Step;
            if (value.Step != logged.Step || Stopwatch.GetElapsedTime(logged.At) > ProgressPeriod)
            {
                logged = (value.Step, Stopwatch.GetTimestamp());
                logger.Progressing(state.Detail);
            }
        }
    }
}
