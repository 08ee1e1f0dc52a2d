using System.CommandLine;
using System.Text.Json;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Volumes.Recovery;

namespace NfsObjectGateway.Commands;

internal sealed class SnapshotCreateCommand : ConfiguredCommand
{
    private readonly Argument<string> name = new("NAME") { Description = "A letter, then letters, digits, - _ or ." };

    private readonly Option<bool> whole = new("--whole")
    {
        Description = "Upload all metadata, so that the snapshot rests on no earlier checkpoint.",
    };

    public SnapshotCreateCommand()
        : base("create", "Have the running gateway pin all that has been written so far.", [Settings.DataDir])
    {
        Add(name);
        Add(whole);
    }

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var snapshot = new NewSnapshot(parsed.GetRequiredValue(name), parsed.GetValue(whole));
        DateTimeOffset time;
        using (var progress = new ProgressLine())
        {
            time = await ControlClient.CallAsync(config, ControlCommands.CreateSnapshot, snapshot, progress.Show);
        }

        Console.WriteLine($"Snapshot {snapshot.Name} holds the volume as of {PastPoint.Format(time)}.");
        return ExitStatus.Done;
    }
}

internal sealed class SnapshotDeleteCommand : ConfiguredCommand
{
    private readonly Argument<string> name = new("NAME") { Description = "The snapshot to delete." };

    public SnapshotDeleteCommand()
        : base("delete", "Have the running gateway let go of a snapshot.", [Settings.DataDir]) =>
        Add(name);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var snapshot = new SnapshotName(parsed.GetRequiredValue(name));
        await ControlClient.CallAsync(config, ControlCommands.DeleteSnapshot, snapshot);
        Console.WriteLine($"Snapshot {snapshot.Name} is deleted. The space that only it held comes back shortly.");
        return ExitStatus.Done;
    }
}

internal sealed class SnapshotListCommand : ConfiguredCommand
{
    private readonly Option<bool> json = new("--json") { Description = "Print a JSON array of names and times." };

    public SnapshotListCommand()
        : base(
            "list",
            "List the snapshots, oldest first: the running gateway's, or else the store's.",
            StoreContext.Flags) =>
        Add(json);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        // A store named on the command line need not be the one that the local gateway serves.
        var snapshots = config.OriginOf(Settings.Store) != Settings.Store.Flag && ControlClient.IsListening(config)
            ? await ControlClient.CallAsync(config, ControlCommands.ListSnapshots, new NoArguments())
            : SnapshotReport.Of(await StoreContext.RunAsync(
                config, context => PastRestorer.ListAsync(context.Options, context.Environment, context.Stop)));
        if (parsed.GetValue(json))
        {
            Console.WriteLine(JsonSerializer.Serialize(snapshots, Product.Json));
            return ExitStatus.Done;
        }

        foreach (var (name, time) in snapshots)
        {
            Console.WriteLine($"{PastPoint.Format(time),-24}  {name}");
        }

        if (snapshots.Count == 0)
        {
            await Console.Error.WriteLineAsync("There are no snapshots.");
        }

        return ExitStatus.Done;
    }
}
