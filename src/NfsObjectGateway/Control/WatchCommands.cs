using System.Net;
using System.Text.Json;
using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Control;

/// <param name="Clients">A network, or null for all.</param>
internal sealed record TraceRequest(string? Clients, bool OnlyFailures, bool AsJson);

/// <summary>The requests that watch the calls, and what answers each.</summary>
internal static class WatchCommands
{
    public static readonly ControlCommand<NoArguments, TopReport> Top = new("top");

    /// <summary>Its lines come as notices, and it never ends by itself.</summary>
    public static readonly ControlCommand<TraceRequest, NoArguments> Trace = new("trace");

    public static void AnswerOn(ControlServer server, GatewayState state)
    {
        server.Answer(Top, (_, _) => Task.FromResult(state.Top(withFiles: true)));
        server.Answer(Trace, (request, call) => TraceAsync(state, request, call));
    }

    private static async Task<NoArguments> TraceAsync(GatewayState state, TraceRequest request, ControlCall call)
    {
        var filter = new TraceFilter(request.Clients is { } text ? IPNetwork.Parse(text) : null, request.OnlyFailures);
        void Begun() => call.Progress = () => "Tracing. End it with Ctrl-C.";
        var lines = state.Tracer.FollowAsync(filter, () => state.Volume?.Files, Begun, call.Cancellation);
        await foreach (var line in lines)
        {
            await call.TellAsync(request.AsJson ? JsonSerializer.Serialize(line, Product.Json) : Describe(line));
        }

        return new();
    }

    private static string Describe(TraceLine line) =>
        $"{line.Time.UtcDateTime:HH:mm:ss.fff}Z {line.Describe()}"
        + (line.LeftOut == 0 ? "" : $"\n{line.LeftOut} calls came too fast to be shown. Try --client or --errors.");
}
