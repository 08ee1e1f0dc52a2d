using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Commands;

internal sealed class DamageDismissCommand() : ConfiguredCommand(
    "dismiss", "Have the running gateway forget the damage that it has reported.", [Settings.DataDir])
{
    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var dismissed = await ControlClient.CallAsync(config, ControlCommands.DismissDamage, new NoArguments());
        dismissed.ForEach(report => Console.WriteLine($"Dismissed: {Logs.OneLine(report)}"));
        Console.WriteLine("No damage is on record. What is met again is reported again.");
        return ExitStatus.Done;
    }
}
