using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;
using YamlDotNet.RepresentationModel;
using SerializerBuilder = YamlDotNet.Serialization.SerializerBuilder;

namespace NfsObjectGateway.Commands;

internal sealed class ConfigCheckCommand : ConfiguredCommand
{
    private readonly Argument<string> file = new("FILE")
    {
        Description = "The same as --config FILE.",
        Arity = ArgumentArity.ZeroOrOne,
    };

    public ConfigCheckCommand()
        : base("check", "Validate the settings and print them, with secrets hidden. Contacts nothing.", Settings.All) =>
        Add(file);

    protected override string? FileOf(ParseResult parsed) => (parsed.GetValue(file), base.FileOf(parsed)) switch
    {
        (['-', ..] flag, _) => throw CommandException.Usage($"There is no flag {flag.Split('=')[0]}. See --help."),
        (not null, not null) => throw CommandException.Usage("Name one configuration file, not two."),
        var (named, flagged) => named ?? flagged,
    };

    protected override Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        foreach (var warning in config.CheckForServing())
        {
            Console.Error.WriteLine($"{Product.Name}: warning: {Logs.OneLine(warning)}");
        }

        var result = new YamlMappingNode();
        foreach (var setting in Settings.All.Where(setting => setting.Sources.HasFlag(Sources.File)))
        {
            if (config.Show(setting) is { } value)
            {
                result.Add(setting.Name, value);
            }
        }

        new SerializerBuilder().WithIndentedSequences().Build().Serialize(Console.Out, result);
        return Task.FromResult(ExitStatus.Done);
    }
}
