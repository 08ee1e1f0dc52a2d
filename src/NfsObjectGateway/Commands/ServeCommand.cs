using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Serving;

namespace NfsObjectGateway.Commands;

internal sealed class ServeCommand() : ConfiguredCommand(
    "serve", "Serve a volume over NFS. An empty store becomes a new volume.", Settings.All)
{
    /// <summary>The engine blocks pool threads on fsync, and the pool would add more only slowly.</summary>
    private const int LeastPoolThreads = 16;

    /// <summary>Settings that <c>serve --at</c> takes only as flags. In a file they are the live gateway's.</summary>
    private static readonly Setting[] OfLiveGateway =
        [Settings.Standby, Settings.KubernetesService, Settings.Portmapper, Settings.CsiSocket];

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        ThreadPool.SetMinThreads(Math.Max(LeastPoolThreads, Environment.ProcessorCount), 1);
        using var logs = Logs.Open(config);
        var logger = logs.CreateLogger(Product.Name);
        try
        {
            if (config.IsGiven(Settings.At))
            {
                Array.ForEach(OfLiveGateway, config.KeepOnlyFlag);
            }

            config.CheckForServing().ForEach(logger.Warn);
            using var signals = new StopSignals();
            using var memory = new MemoryWatch(config.Get(Settings.Memory));

            // The past is served beside the live gateway, which has the configured data directory.
            using var own = config.IsGiven(Settings.At) && config.OriginOf(Settings.DataDir) != Settings.DataDir.Flag
                ? new TemporaryDirectory()
                : null;
            config.Replace(Settings.DataDir, own?.Path ?? config.Get(Settings.DataDir));
            await new GatewayRun(config, () => Load(parsed), logger, signals).RunAsync();
            return ExitStatus.Done;
        }
        catch (Exception e) when (config.Get(Settings.LogFormat) == LogFormat.Json
            && CommandException.From(e) is { } failure)
        {
            logger.Fail(failure.Message);
            return failure.Status;
        }
    }
}
