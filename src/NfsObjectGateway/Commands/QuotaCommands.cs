using System.CommandLine;
using System.Text.Json;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;

namespace NfsObjectGateway.Commands;

internal sealed class QuotaSetCommand : ConfiguredCommand
{
    private const string None = "none";

    private readonly Argument<string> path = new("PATH") { Description = "A directory in the volume." };

    private readonly Option<string> size = new("--size")
    {
        HelpName = "SIZE",
        Description = $"The most file data below it, without holes, or {None}.",
    };

    private readonly Option<string> files = new("--files")
    {
        HelpName = "NUMBER",
        Description = $"The most files and directories below it, or {None}.",
    };

    public QuotaSetCommand()
        : base("set", "Give a directory a quota, or change it. A limit that is not given stays.", [Settings.DataDir])
    {
        Add(path);
        Add(size);
        Add(files);
    }

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        long? Limit(Option<string> option, Func<long> read) => parsed.GetValue(option)?.ToLowerInvariant() switch
        {
            null => null,
            None => long.MaxValue,
            _ => read(),
        };

        var request = new QuotaRequest(
            Transfers.PathIn(parsed, path).ToArray(),
            Limit(size, () => Read(parsed, size, Kinds.Size(least: 1 << 10))),
            Limit(files, () => Read(parsed, files, Kinds.Count(1, int.MaxValue))));
        if (request is { Size: null, Files: null })
        {
            throw CommandException.Usage($"Give {size.Name}, {files.Name} or both.");
        }

        using var line = new ProgressLine();
        var quota = await ControlClient.CallAsync(config, TreeCommands.SetQuota, request, Transfers.Paced(line))
            ?? throw new CommandException("The directory has just been moved or removed. See 'quota list'.");
        line.Dispose();
        QuotaListCommand.Print([quota]);
        return ExitStatus.Done;
    }
}

internal sealed class QuotaListCommand : ConfiguredCommand
{
    private readonly Option<bool> json = new("--json") { Description = "Print a JSON array with exact figures." };

    public QuotaListCommand()
        : base("list", "List the running gateway's quotas, and how full they are.", [Settings.DataDir]) =>
        Add(json);

    public static void Print(List<QuotaReport> quotas)
    {
        Console.WriteLine($"{"USED",10} {"SIZE",10} {"FILES",13} {"MOST FILES",13}  PATH");
        foreach (var quota in quotas)
        {
            var size = quota.SizeLimit is { } bytes ? Quantities.RoughSize(bytes) : "none";
            var files = quota.FileLimit is { } most ? $"{most:N0}" : "none";
            var isOver = quota.UsedBytes > quota.SizeLimit || quota.Files > quota.FileLimit;
            var remark = quota.IsCounting ? "  (still counting)" : isOver ? "  (over its quota)" : "";
            Console.WriteLine(
                $"{Quantities.RoughSize(quota.UsedBytes),10} {size,10} {quota.Files,13:N0} {files,13}  "
                + quota.Path + remark);
        }
    }

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var quotas = await ControlClient.CallAsync(config, TreeCommands.ListQuotas, new NoArguments());
        if (parsed.GetValue(json))
        {
            Console.WriteLine(JsonSerializer.Serialize(quotas, Product.Json));
        }
        else if (quotas.Count == 0)
        {
            await Console.Error.WriteLineAsync("There are no quotas.");
        }
        else
        {
            Print(quotas);
        }

        return ExitStatus.Done;
    }
}

internal sealed class QuotaRemoveCommand : ConfiguredCommand
{
    private readonly Argument<string> path = new("PATH") { Description = "A directory that has a quota." };

    public QuotaRemoveCommand()
        : base("remove", "Take a directory's quota away. Its files stay.", [Settings.DataDir]) =>
        Add(path);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var directory = Transfers.PathIn(parsed, path);
        await ControlClient.CallAsync(config, TreeCommands.RemoveQuota, new(directory.ToArray()));
        Console.WriteLine($"{directory.InVolume} has no quota of its own any more.");
        return ExitStatus.Done;
    }
}
