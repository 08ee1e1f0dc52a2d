using System.CommandLine;

namespace NfsObjectGateway.Commands;

/// <summary>The question before a command that changes what a volume holds.</summary>
internal sealed class Confirmation
{
    public Option<bool> Flag { get; } = new("--yes") { Description = "Do not ask first." };

    public static CommandException Declined() => new("Nothing was changed. Answer 'yes', or pass --yes, to go ahead.");

    public bool IsGiven(ParseResult parsed, CancellationToken stop)
    {
        if (parsed.GetValue(Flag))
        {
            return true;
        }

        Console.Write("Type 'yes' to go ahead: ");
        var answer = Task.Run(Console.ReadLine, stop).WaitAsync(stop).GetAwaiter().GetResult();
        return string.Equals(answer?.Trim(), "yes", StringComparison.OrdinalIgnoreCase);
    }
}
