using System.CommandLine;
using System.Diagnostics;
using System.Text;
using NfsObjectGateway.Transfer;

namespace NfsObjectGateway.Commands;

/// <summary>What the commands that work on a tree share.</summary>
internal static class Transfers
{
    private static readonly TimeSpan ProgressPeriod = TimeSpan.FromSeconds(Console.IsErrorRedirected ? 5 : 0.1);

    public static TreePath PathIn(ParseResult parsed, Argument<string> argument) =>
        TreePath.TryParse(Encoding.UTF8.GetBytes(parsed.GetRequiredValue(argument)))
        ?? throw CommandException.Usage($"{argument.Name} is a path in the volume, such as /projects, without '..'.");

    public static Tally NewTally(ProgressLine line)
    {
        var show = PacedLazily(line);
        return new(summary => show(() => $"So far {summary()}"), line.Interrupt);
    }

    /// <summary>Shows progress no more often than suits a terminal or a log.</summary>
    public static Action<string> Paced(ProgressLine line)
    {
        var show = PacedLazily(line);
        return text => show(() => text);
    }

    public static ExitStatus End(long problems) => problems == 0
        ? ExitStatus.Done
        : throw new CommandException($"Left out or not whole, as named above: {Tally.Entries(problems)}.");

    private static Action<Func<string>> PacedLazily(ProgressLine line)
    {
        var shown = Stopwatch.GetTimestamp();
        return text =>
        {
            if (Stopwatch.GetElapsedTime(shown) > ProgressPeriod)
            {
                shown = Stopwatch.GetTimestamp();
                line.Show(text());
            }
        };
    }
}
