using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Volumes;

namespace NfsObjectGateway.Control;

/// <summary>A request to a running gateway. Both types travel as JSON.</summary>
internal sealed record ControlCommand<TArguments, TResult>(string Name);

internal sealed record NoArguments;

/// <summary>The requests that the control socket takes, and what answers each.</summary>
internal static class ControlCommands
{
    public static readonly ControlCommand<NoArguments, StatusReport> Status = new("status");

    public static readonly ControlCommand<NoArguments, StatusReport> Drain = new("drain");

    private static readonly TimeSpan DrainPause = TimeSpan.FromMilliseconds(100);

    public static void AnswerOn(ControlServer server, Volume volume, GatewayState state)
    {
        server.Answer(Status, (_, _) => Task.FromResult(state.Report()));
        server.Answer(Drain, async (_, call) =>
        {
            // Clients may write while it drains, so only a moment with nothing left counts.
            call.Progress = state.DescribeBacklog;
            while (true)
            {
                await volume.DrainAsync(call.Cancellation);
                if (state.Report() is { Safe: true } report)
                {
                    return report;
                }

                await Task.Delay(DrainPause, call.Cancellation);
            }
        });
    }
}
