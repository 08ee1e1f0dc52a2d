using System.CommandLine;
using System.CommandLine.Invocation;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Commands;

/// <summary>Picks the command, and turns a failure into one line and an exit status.</summary>
internal static class CommandLine
{
    public static RootCommand Root() => new("An NFS server that keeps its files in an S3 bucket.")
    {
        new ServeCommand(),
        new StatusCommand(),
        new TopCommand(),
        new TraceCommand(),
        new DrainCommand(),
        new WarmCommand(),
        new CheckCommand(),
        new Command("snapshot", "Keep named points in the volume's past.")
        {
            new SnapshotCreateCommand(),
            new SnapshotListCommand(),
            new SnapshotDeleteCommand(),
        },
        new Command("quota", "Limit what directories hold.")
        {
            new QuotaSetCommand(),
            new QuotaListCommand(),
            new QuotaRemoveCommand(),
        },
        new CloneCommand(),
        new ImportCommand(),
        new ExportCommand(),
        new ListCommand(),
        new CopyCommand(),
        new RestoreCommand(),
        new SalvageCommand(),
        new Command("damage", "Work with the damage that is on record.") { new DamageDismissCommand() },
        new Command("key", "Work with the key of an encrypted volume.") { new KeyRotateCommand() },
        new Command("config", "Work with the settings.") { new ConfigCheckCommand() },
        new CsiNodeCommand(),
        new CompletionCommand(),
        new Command("version", "Show the version."),
        new Command("help", "Show the help of the program, or of the command that follows."),
    };

    public static async Task<int> RunAsync(string[] arguments)
    {
        try
        {
            var parsed = Root().Parse(Normalize(arguments), new()
            {
                EnablePosixBundling = false,
                ResponseFileTokenReplacer = null,
            });
            if (parsed.Action is ParseErrorAction)
            {
                throw CommandException.Usage(Explain(parsed));
            }

            return await parsed.InvokeAsync(new()
            {
                EnableDefaultExceptionHandler = false,
                ProcessTerminationTimeout = null,
            });
        }
        catch (Exception e) when (CommandException.From(e) is { } failure)
        {
            await Console.Error.WriteLineAsync($"{Product.Name}: {Logs.OneLine(failure.Message)}");
            return (int)failure.Status;
        }
    }

    private static string[] Normalize(string[] arguments) => arguments switch
    {
        [] => ["--help"],
        ["version"] => ["--version"],
        ["help", var word, ..] when Root().Subcommands.All(command => command.Name != word) => [word],
        ["help", .. var command] => [.. command, "--help"],
        [var group, "help"] when IsGroup(group) => [group, "--help"],
        _ => WithPlainPaths(arguments),
    };

    private static bool IsGroup(string name) =>
        Root().Subcommands.Any(command => command.Name == name && command.Subcommands.Count > 0);

    // The parser takes these two for a request for help, as on Windows.
    private static string[] WithPlainPaths(string[] arguments) =>
        arguments[0] is "import" or "export" or "ls" or "copy" or "clone" or "quota" or "warm"
            ? Array.ConvertAll(arguments, word => word is "/h" or "/?" ? $"{word}/" : word)
            : arguments;

    private static string Explain(ParseResult parsed)
    {
        var command = parsed.CommandResult.Command;

        // Only the first stray word is shown, and none of its value, which may be a secret.
        var stray = parsed.UnmatchedTokens is [var first, ..] ? first.Split('=')[0] : null;
        var setting = Settings.All.FirstOrDefault(known => known.Flag == stray);
        if (setting is not null && !setting.Sources.HasFlag(Sources.Flag))
        {
            return $"There is no flag {stray}. Set {setting.Variable}, or '{setting.Name}' in the --config file.";
        }

        var help = $"See '{string.Join(' ', [Product.Name, .. PathTo(command), "--help"])}'.";
        if (command.Subcommands.Count > 0)
        {
            return $"{ExplainMissingCommand(command, stray)} {help}";
        }

        if (stray is null)
        {
            return $"{parsed.Errors[0].Message} {help}";
        }

        if (setting is not null)
        {
            return $"'{string.Join(' ', PathTo(command))}' has no use for {stray}. Leave it out. {help}";
        }

        if (stray.StartsWith('-'))
        {
            var flags = command.Options.Select(option => option.Name).Append("--help");
            return $"There is no flag {stray} here.{Spelling.Hint(stray, flags, quote: "")} {help}";
        }

        // What comes before an @ may be a password in a URL.
        return $"The word '{stray.Split('@')[^1]}' belongs to no flag. {help}";
    }

    private static string ExplainMissingCommand(Command group, string? stray)
    {
        var commands = group.Subcommands.Select(known => known.Name).ToList();
        if (stray is null || stray.StartsWith('-'))
        {
            return $"Give a command first: {string.Join(", ", commands)}.";
        }

        if (group.Name == "snapshot" && Spelling.Nearest(stray, ["restore"]) is not null)
        {
            return $"To go back to a snapshot, use '{Product.Name} restore --at NAME'.";
        }

        if (group is RootCommand && stray == "stop")
        {
            return "To stop a gateway, send it SIGTERM.";
        }

        return $"There is no command '{stray}'.{Spelling.Hint(stray, commands)}";
    }

    /// <summary>The words that name a command, such as <c>snapshot</c> and <c>list</c>.</summary>
    private static List<string> PathTo(Command command)
    {
        var path = new List<string>();
        for (var step = command; step is not RootCommand; step = step.Parents.OfType<Command>().First())
        {
            path.Insert(0, step.Name);
        }

        return path;
    }
}
