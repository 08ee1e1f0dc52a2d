using System.Diagnostics;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Serving;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Commands;

/// <summary>What a command needs to work on a volume directly in its store, and not through a gateway.</summary>
internal sealed class StoreContext : IProgress<VolumeProgress>, IDisposable
{
    private static readonly TimeSpan ProgressPeriod = TimeSpan.FromSeconds(Console.IsErrorRedirected ? 5 : 0.1);

    private readonly IObjectStore store;
    private readonly PlainSources sources;
    private readonly ILoggerFactory logs;
    private readonly TemporaryDirectory scratch;
    private readonly StopSignals signals = new();
    private readonly ProgressLine line = new();
    private (string? Step, long At) shown;

    private StoreContext(Config config)
    {
        var options = config.VolumeOptions();
        store = config.OpenStore();
        sources = config.OpenSources(givesUpOnRefusal: true);
        logs = Logs.Open(config);
        scratch = new TemporaryDirectory();
        Options = options with { DataDirectory = scratch.Path, CacheSize = 0, Standby = false, SnapshotSchedule = [] };
        Environment = VolumeEnvironment.Real(store, logs.CreateLogger(Product.Name)) with { Sources = sources };
    }

    /// <summary>The flags of such a command. The data directory only tells where the default store is.</summary>
    public static IReadOnlyList<Setting> Flags { get; } = [.. Settings.OfStore, Settings.KeyFile, Settings.DataDir];

    /// <summary>The configured options, with a temporary data directory.</summary>
    public VolumeOptions Options { get; }

    public VolumeEnvironment Environment { get; }

    public CancellationToken Stop => signals.Stop;

    public static async Task<T> RunAsync<T>(Config config, Func<StoreContext, Task<T>> work)
    {
        using var context = new StoreContext(config);
        try
        {
            return await work(context);
        }
        catch (OperationCanceledException) when (context.Stop.IsCancellationRequested)
        {
            throw new CommandException("Interrupted.");
        }
    }

    public void Report(VolumeProgress value)
    {
        if (value.Step != shown.Step || Stopwatch.GetElapsedTime(shown.At) > ProgressPeriod)
        {
            shown = (value.Step, Stopwatch.GetTimestamp());
            line.Show($"{value.Step}: {value.Done} of {value.Total}");
        }
    }

    /// <summary>Takes the progress off the terminal, before a question.</summary>
    public void ClearProgress() => line.Dispose();

    public void Dispose()
    {
        line.Dispose();
        signals.Dispose();
        logs.Dispose();
        store.Dispose();
        sources.Dispose();
        scratch.Dispose();
    }
}
