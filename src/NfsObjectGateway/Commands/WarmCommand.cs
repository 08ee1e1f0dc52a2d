using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;

namespace NfsObjectGateway.Commands;

internal sealed class WarmCommand : ConfiguredCommand
{
    private readonly Argument<string> path = new("PATH") { Description = "A directory or a file in the volume." };

    public WarmCommand()
        : base("warm", "Have the running gateway fill its read cache with a tree.", [Settings.DataDir]) =>
        Add(path);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var top = Transfers.PathIn(parsed, path);
        using var line = new ProgressLine();
        var (cached, total) = await ControlClient.CallAsync(
            config, TreeCommands.Warm, new WarmRequest(top.ToArray()), Transfers.Paced(line));
        line.Dispose();
        if (cached < total)
        {
            throw new CommandException(
                $"The cache lacks {Quantities.RoughSize(total - cached)} of {Quantities.RoughSize(total)}. Other data "
                + "took its place, it has just been written, or it cannot be read, which 'check' would show.");
        }

        Console.WriteLine($"{top.InVolume} is warm, with its {Quantities.RoughSize(total)} in the cache.");
        return ExitStatus.Done;
    }
}
