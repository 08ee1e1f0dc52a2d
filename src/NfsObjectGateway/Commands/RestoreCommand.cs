using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Volumes;

namespace NfsObjectGateway.Commands;

internal sealed class RestoreCommand : ConfiguredCommand
{
    private readonly Option<bool> yes = new("--yes") { Description = "Do not ask first." };

    public RestoreCommand()
        : base(
            "restore",
            "Roll the whole volume back to a time or a snapshot. Stop its gateway first.",
            [Settings.At, .. StoreVisit.Flags, Settings.SingleWriter, Settings.TakeOver]) =>
        Add(yes);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var point = config.Get(Settings.At)
            ?? throw CommandException.Usage("Say where to go back to, such as --at '15m ago' or --at SNAPSHOT.");

        // With the gateway's own data directory, what that has not shipped goes into the snapshot that undoes this.
        var undo = await StoreVisit.RunAsync(config, visit => Volume.RollBackAsync(
            visit.Options with { DataDirectory = config.Get(Settings.DataDir), CacheSize = long.MaxValue },
            visit.Environment,
            point,
            lastChange =>
            {
                visit.ClearProgress();
                Console.WriteLine(
                    $"This rolls {config.Get(Settings.Store)} back to {point}, when its last change was at "
                    + $"{PastPoint.Format(lastChange)}. Any gateway that serves it is fenced.");
                return parsed.GetValue(yes) || Ask(visit.Stop);
            },
            visit,
            visit.Stop));
        Console.WriteLine(
            undo is null
                ? throw new CommandException("Nothing was changed. Answer 'yes', or pass --yes, to go ahead.")
                : $"The volume is back at {point}. To undo this: {Product.Name} restore --at {undo.Name}");
        return ExitStatus.Done;
    }

    private static bool Ask(CancellationToken stop)
    {
        Console.Write("Type 'yes' to go ahead: ");
        var answer = Task.Run(Console.ReadLine, stop).WaitAsync(stop).GetAwaiter().GetResult();
        return string.Equals(answer?.Trim(), "yes", StringComparison.OrdinalIgnoreCase);
    }
}
