using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Volumes.Recovery;

namespace NfsObjectGateway.Commands;

internal sealed class CheckCommand : ConfiguredCommand
{
    private readonly Option<bool> readData = new("--read-data")
    {
        Description = "Also fetch every object and verify each of its frames.",
    };

    public CheckCommand()
        : base("check", "Check that the bucket alone holds a whole volume. It changes nothing.", StoreContext.Flags) =>
        Add(readData);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var reads = parsed.GetValue(readData);
        var report = await StoreContext.RunAsync(
            config,
            context => VolumeCheck.RunAsync(context.Options, context.Environment, reads, context, context.Stop));
        foreach (var damage in report.Damage)
        {
            Console.WriteLine(Logs.OneLine(damage.ToString()));
        }

        if (report.Damage.Count > 0)
        {
            var files = report.Damage.Select(damage => damage.Path).OfType<string>().Distinct().Count();
            throw new CommandException($"The volume is damaged. Problems: {report.Damage.Count}. Paths: {files}.");
        }

        Console.WriteLine(
            $"No damage. Files and directories: {report.Files}. Data: {Quantities.RoughSize(report.Bytes)}. Chunks "
            + $"{(reads ? "read and verified" : "found, but not read without --read-data")}: {report.Chunks}."
            + (report.Originals > 0 ? $" Objects in place, found with their ETags: {report.Originals}." : ""));
        return ExitStatus.Done;
    }
}
