using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Recovery;

namespace NfsObjectGateway.Commands;

internal sealed class SalvageCommand : ConfiguredCommand
{
    private readonly Confirmation confirmation = new();

    public SalvageCommand()
        : base(
            "salvage",
            "Make a volume whose log is damaged whole again, with all from before the damage. Stop its gateways first.",
            [.. StoreContext.Flags, Settings.SingleWriter]) =>
        Add(confirmation.Flag);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var dataDirectory = config.Get(Settings.DataDir);
        var done = await StoreContext.RunAsync(config, context => Volume.SalvageAsync(
            context.Options with { DataDirectory = dataDirectory, CacheSize = long.MaxValue },
            context.Environment,
            plan =>
            {
                context.ClearProgress();
                Describe(plan, dataDirectory);
                return confirmation.IsGiven(parsed, context.Stop);
            },
            context,
            context.Stop));
        if (done is null)
        {
            throw Confirmation.Declined();
        }

        Console.WriteLine(
            $"The volume is whole up to {PastPoint.Format(done.KeptUntil)}. Serve it with --data-dir {dataDirectory} "
            + $"or an empty one, remount its clients, and run '{Product.Name} check'.");
        return ExitStatus.Done;
    }

    private static void Describe(SalvagePlan plan, string dataDirectory)
    {
        Console.WriteLine(plan.Damage);
        Console.WriteLine(
            $"Kept: every change up to {PastPoint.Format(plan.KeptUntil)}, from "
            + (plan.UsesDisk ? $"the data directory {dataDirectory}." : "the store alone."));
        Console.WriteLine(plan.Loses ? $"Lost for good: {plan.DescribeLoss()}." : "Lost: no change.");
        Console.WriteLine("Any gateway that serves the volume is fenced.");
    }
}
