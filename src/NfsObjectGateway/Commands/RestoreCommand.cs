using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Volumes;

namespace NfsObjectGateway.Commands;

internal sealed class RestoreCommand : ConfiguredCommand
{
    private readonly Confirmation confirmation = new();

    public RestoreCommand()
        : base(
            "restore",
            "Roll the whole volume back to a time or a snapshot. Stop its gateway first.",
            [Settings.At, .. StoreContext.Flags, Settings.SingleWriter, Settings.TakeOver]) =>
        Add(confirmation.Flag);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var point = config.Get(Settings.At)
            ?? throw CommandException.Usage("Say where to go back to, such as --at '15m ago' or --at SNAPSHOT.");

        // The gateway's own data directory is used, so that the undo snapshot also holds its unshipped changes.
        var undo = await StoreContext.RunAsync(config, context => Volume.RollBackAsync(
            context.Options with { DataDirectory = config.Get(Settings.DataDir), CacheSize = long.MaxValue },
            context.Environment,
            point,
            plan =>
            {
                context.ClearProgress();
                Console.WriteLine(
                    $"This rolls {config.Get(Settings.Store)} back to {point}, when its last change was at "
                    + $"{PastPoint.Format(plan.LastChange)}. Any gateway that serves it is fenced.");
                if (plan.MayBeServed)
                {
                    Console.WriteLine(
                        "Warning: the last gateway to serve this volume has another data directory, and may still be "
                        + "running. If it is, answer no, stop it, and restore with its --data-dir. Otherwise its "
                        + "clients hang, and what it has not uploaded is lost.");
                }

                return confirmation.IsGiven(parsed, context.Stop);
            },
            context,
            context.Stop));
        if (undo is null)
        {
            throw Confirmation.Declined();
        }

        Console.WriteLine($"The volume is back at {point}. To undo this: {Product.Name} restore --at {undo.Name}");
        return ExitStatus.Done;
    }
}
