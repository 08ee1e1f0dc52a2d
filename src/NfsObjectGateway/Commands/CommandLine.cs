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
        new DrainCommand(),
        new CheckCommand(),
        new Command("snapshot", "Keep named points in the volume's past.")
        {
            new SnapshotCreateCommand(),
            new SnapshotListCommand(),
            new SnapshotDeleteCommand(),
        },
        new RestoreCommand(),
        new Command("key", "Work with the key of an encrypted volume.") { new KeyRotateCommand() },
        new Command("config", "Work with the settings.") { new ConfigCheckCommand() },
    };

    public static async Task<int> RunAsync(string[] arguments)
    {
        try
        {
            var parsed = Root().Parse(arguments is [] ? ["--help"] : arguments, new()
            {
                EnablePosixBundling = false,
                ResponseFileTokenReplacer = null,
            });
            return parsed.Action is ParseErrorAction
                ? throw CommandException.Usage(Explain(parsed))
                : await parsed.InvokeAsync(new()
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

    private static string Explain(ParseResult parsed)
    {
        var command = parsed.CommandResult.Command;
        var path = new List<string>();
        for (var step = command; step is not (null or RootCommand); step = step.Parents.OfType<Command>().First())
        {
            path.Insert(0, step.Name);
        }

        var help = $"See '{string.Join(' ', [Product.Name, .. path, "--help"])}'.";

        // Only the first stray word is shown, and none of its value, which may be a secret.
        var stray = parsed.UnmatchedTokens is [var first, ..] ? first.Split('=')[0] : null;
        var setting = Settings.All.FirstOrDefault(known => known.Flag == stray);
        if (setting?.Sources.HasFlag(Sources.Flag) == false)
        {
            return $"There is no flag {stray}. Set {setting.Variable}, or '{setting.Name}' in the --config file.";
        }

        var commands = command.Subcommands.Select(known => known.Name).ToList();
        return stray switch
        {
            null or ['-', ..] when commands.Count > 0 => $"Give a command first: {string.Join(", ", commands)}. {help}",
            null => $"{parsed.Errors[0].Message} {help}",
            _ when setting is not null => $"'{string.Join(' ', path)}' has no use for {stray}. Leave it out. {help}",
            ['-', ..] => $"There is no flag {stray} here. The nearest is "
                + $"{Spelling.Nearest(stray, command.Options.Select(option => option.Name).Append("--help"))}. {help}",
            _ when commands.Count > 0 =>
                $"There is no command '{stray}'. The nearest is '{Spelling.Nearest(stray, commands)}'. {help}",
            _ => $"The word '{stray.Split('@')[^1]}' belongs to no flag. {help}",
        };
    }
}
