using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Control;

/// <summary>A request to a running gateway. Both types travel as JSON.</summary>
internal sealed record ControlCommand<TArguments, TResult>(string Name);

internal sealed record NoArguments;

internal sealed record SnapshotName(string Name);

/// <param name="IsWhole">Whether it must be an image of its own, and no delta.</param>
internal sealed record NewSnapshot(string Name, bool IsWhole = false);

internal sealed record SnapshotReport(string Name, DateTimeOffset Time)
{
    public static List<SnapshotReport> Of(IEnumerable<Snapshot> snapshots) =>
        [.. snapshots.Select(snapshot => new SnapshotReport(snapshot.Name, snapshot.Time.ToDateTime()))];
}

/// <summary>The requests that the control socket takes, and what answers each.</summary>
internal static class ControlCommands
{
    public static readonly ControlCommand<NoArguments, StatusReport> Status = new("status");

    public static readonly ControlCommand<NoArguments, StatusReport> Drain = new("drain");

    public static readonly ControlCommand<NewSnapshot, DateTimeOffset> CreateSnapshot = new("snapshot create");

    public static readonly ControlCommand<SnapshotName, SnapshotName> DeleteSnapshot = new("snapshot delete");

    public static readonly ControlCommand<NoArguments, List<SnapshotReport>> ListSnapshots = new("snapshot list");
    public static readonly ControlCommand<NoArguments, List<string>> DismissDamage = new("damage dismiss");

    public static readonly ControlCommand<ImportRequest, List<ImportOutcome>> Import = new("import");
    public static readonly ControlCommand<InPlaceRequest, ImportSummary> ImportInPlace = new("import in place");
    public static readonly ControlCommand<AdoptRequest, AdoptReport> Adopt = new("import adopt");
    public static readonly ControlCommand<NoArguments, StoreReport> Store = new("store");

    private static readonly TimeSpan DrainPause = TimeSpan.FromMilliseconds(100);

    public static void AnswerOn(ControlServer server, GatewayState state)
    {
        Volume Open() =>
            state.Volume ?? throw new CommandException("This gateway is standing by. Ask the one that serves.");

        server.Answer(Status, (_, _) => Task.FromResult(state.Report()));
        server.Answer(ListSnapshots, (_, _) => Task.FromResult(SnapshotReport.Of(Open().Snapshots)));
        server.Answer(DismissDamage, (_, call) => Open().DismissDamageAsync(call.Cancellation));
        server.Answer(CreateSnapshot, async (snapshot, call) =>
        {
            call.Progress = state.DescribeBacklog;
            var created = await Open().CreateSnapshotAsync(snapshot.Name, snapshot.IsWhole, call.Cancellation);
            return created.Time.ToDateTime();
        });
        server.Answer(DeleteSnapshot, async (snapshot, call) =>
        {
            await Open().DeleteSnapshotAsync(snapshot.Name, call.Cancellation);
            return snapshot;
        });
        server.Answer(Drain, async (_, call) =>
        {
            // Clients may write during a drain, so it is repeated until the status shows nothing pending.
            call.Progress = state.DescribeBacklog;
            while (true)
            {
                await Open().DrainAsync(call.Cancellation);
                if (state.Report() is { PendingBytes: 0 } report)
                {
                    return report;
                }

                await Task.Delay(DrainPause, call.Cancellation);
            }
        });
    }
}
