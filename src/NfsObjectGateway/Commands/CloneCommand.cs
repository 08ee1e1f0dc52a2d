using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;

namespace NfsObjectGateway.Commands;

internal sealed class CloneCommand : ConfiguredCommand
{
    private readonly Argument<string> source = new("SOURCE") { Description = "A directory or a file in the volume." };
    private readonly Argument<string> path = new("PATH") { Description = "Its clone, which must not exist yet." };

    public CloneCommand()
        : base(
            "clone",
            "Have the running gateway clone one moment of a tree. The clone shares the data, and copies none.",
            [Settings.At, Settings.DataDir])
    {
        Add(source);
        Add(path);
    }

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var (from, to) = (Transfers.PathIn(parsed, source), Transfers.PathIn(parsed, path));
        var at = config.Get(Settings.At);
        var request = new CloneTreeRequest(
            from.ToArray(), to.ToArray(), (at as PastPoint.Named)?.Snapshot, (at as PastPoint.At)?.Time);

        var store = await ControlClient.CallAsync(config, ControlCommands.Store, new NoArguments());
        using var line = new ProgressLine();
        var cloned = await ControlClient.CallAsync(config, TreeCommands.Clone, request, Transfers.Paced(line));
        line.Dispose();
        Console.WriteLine($"Cloned {TreeCommands.Describe(cloned)} to {to.InVolume}. The {store.Kind} holds them.");
        return ExitStatus.Done;
    }
}
