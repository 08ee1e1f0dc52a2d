using System.Collections;
using System.CommandLine;
using NfsObjectGateway.Configuration;
using YamlDotNet.RepresentationModel;

namespace NfsObjectGateway.Commands;

/// <summary>A command that reads the settings, and offers flags for those that concern it.</summary>
internal abstract class ConfiguredCommand : Command
{
    private readonly Dictionary<Setting, Option> flags;

    private readonly Option<string> file = new("--config")
    {
        HelpName = "FILE",
        Description = $"A YAML file of settings, also named by {Config.FileVariable}. Each flag is a key there, and "
            + "a variable such as NFSGW_DATA_DIR. Flags override variables, and variables the file.",
    };

    protected ConfiguredCommand(string name, string description, IEnumerable<Setting> settings)
        : base(name, description)
    {
        flags = settings.Where(setting => setting.Sources.HasFlag(Sources.Flag)).ToDictionary(s => s, FlagOf);
        Add(file);
        flags.Values.ToList().ForEach(Add);
        SetAction(async (parsed, _) => (int)await RunAsync(Load(parsed), parsed));
    }

    /// <summary>Reports a failure by throwing one that <see cref="CommandException.From"/> knows.</summary>
    protected abstract Task<ExitStatus> RunAsync(Config config, ParseResult parsed);

    /// <summary>The configuration file that the command line names, if any.</summary>
    protected virtual string? FileOf(ParseResult parsed) => parsed.GetValue(file);

    /// <summary>Reads an option of the command's own the way a setting is read.</summary>
    protected static T? Read<T>(ParseResult parsed, Option<string> option, Kind<T> kind) =>
        parsed.GetValue(option) is { } text
            ? (T?)new Given(new Setting<T>(option.Name[2..], kind, ""), text, option.Name, Environment.CurrentDirectory)
                .Read()
            : default;

    /// <summary>Reads the file and the variables as they are now.</summary>
    protected Config Load(ParseResult parsed)
    {
        var environment = Environment.GetEnvironmentVariables().Cast<DictionaryEntry>()
            .ToDictionary(variable => (string)variable.Key, variable => (string)variable.Value!);
        var given = flags
            .Where(flag => parsed.GetResult(flag.Value) is { Implicit: false })
            .Select(
                flag => new Given(flag.Key, ValueOf(flag.Value, parsed), flag.Key.Flag, Environment.CurrentDirectory));
        var path = FileOf(parsed);
        if (path is "")
        {
            throw CommandException.Usage("The name of the configuration file is empty. Check --config.");
        }

        return new(path, environment, given);
    }

    private static Option FlagOf(Setting setting)
    {
        Option flag = setting.Kind switch
        {
            { Hint: null } => new Option<bool>(setting.Flag),
            { IsList: true } => new Option<string[]>(setting.Flag) { Arity = ArgumentArity.OneOrMore },
            _ => new Option<string>(setting.Flag),
        };
        flag.HelpName = setting.Kind.Hint;
        if (setting.Kind.Hint is { } hint && hint.Contains('|') && !hint.Contains('/'))
        {
            flag.CompletionSources.Add(hint.Split('|'));
        }

        flag.Description = setting.Default switch
        {
            null or "false" => setting.Description,
            "true" => $"{setting.Description} Turn it off with {setting.Flag}=false.",
            var value => $"{setting.Description} [default: {value}]",
        };
        return flag;
    }

    private static YamlNode ValueOf(Option flag, ParseResult parsed) => flag switch
    {
        Option<bool> on => parsed.GetValue(on).ToString(),
        Option<string[]> list => new YamlSequenceNode(parsed.GetValue(list)!.Select(item => (YamlNode)item)),
        _ => parsed.GetValue((Option<string>)flag)!,
    };
}
