using System.Diagnostics;
using System.Net;
using Microsoft.Extensions.Logging;

namespace NfsObjectGateway.Monitoring;

/// <summary>Hears of every call, and passes it on to the metrics, to <c>top</c> and to the traces.</summary>
internal sealed class CallObserver(CallMeter calls, GatewayState state) : ICallObserver, IAsyncDisposable
{
    private const int DebugLinesInSecond = 100;

    private static readonly TimeSpan Second = TimeSpan.FromSeconds(1);

    private readonly CancellationTokenSource stopping = new();
    private Task running = Task.CompletedTask;

    public void Completed(in CallSample sample) => calls.Completed(sample);

    public void Served(in LoadSample sample) =>
        state.Load.Add(sample, state.Volume?.Trees.QuotaOver(sample.File) ?? default);

    public bool Traces(IPAddress client, bool isFailure) => state.Tracer.Wants(client, isFailure);

    public void Trace(TracedCall call) => state.Tracer.Add(call);

    /// <summary>Takes the samples that need no caller, and at the debug level logs the calls that fail.</summary>
    public void Start(MeteredStore store, ILogger logger) => running = Task.WhenAll(
        SampleAsync(store, stopping.Token),
        logger.IsEnabled(LogLevel.Debug) ? LogFailuresAsync(logger, stopping.Token) : Task.CompletedTask);

    public async ValueTask DisposeAsync()
    {
        await stopping.CancelAsync();
        await running.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        stopping.Dispose();
    }

    private async Task SampleAsync(MeteredStore store, CancellationToken cancellation)
    {
        using var timer = new PeriodicTimer(Second);
        do
        {
            state.Load.Advance();
            state.History.Add(calls.Totals, state.Uptime);
            if (state.Phase != Phase.Starting)
            {
                state.Bill.Note(store.Requests);
            }
        }
        while (await timer.WaitForNextTickAsync(cancellation));
    }

    private async Task LogFailuresAsync(ILogger logger, CancellationToken cancellation)
    {
        var (since, count) = (Stopwatch.GetTimestamp(), 0);
        var failures = state.Tracer.FollowAsync(
            new(Clients: null, OnlyFailures: true), () => state.Volume?.Files, () => { }, cancellation);

        // Every search of a path misses names, and those would drown the rest.
        await foreach (var line in failures.Where(line => line is not { Status: "noent", Reason: null }))
        {
            if (Stopwatch.GetElapsedTime(since) > Second)
            {
                (since, count) = (Stopwatch.GetTimestamp(), 0);
            }

            count++;
            if (count <= DebugLinesInSecond + 1)
            {
                var text = count > DebugLinesInSecond ? "Further calls of this second are left out" : line.Describe();
                logger.Detail(text);
            }
        }
    }
}
