using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Copying;

namespace NfsObjectGateway.Commands;

internal sealed class CopyCommand : ConfiguredCommand
{
    private readonly OtherSide destination =
        new("destination", "s3://BUCKET/PREFIX or a directory that is empty or holds an earlier copy.");

    public CopyCommand()
        : base(
            "copy",
            "Make or update a copy of the volume with its snapshots. It is safe beside a live gateway.",
            [.. StoreContext.Flags, Settings.SingleWriter])
    {
        Add(destination.Argument);
        destination.Flags.ToList().ForEach(Add);
    }

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        if (destination.IsStream(parsed))
        {
            throw CommandException.Usage("A copy is a volume, and no stream. For an archive, use 'export / -'.");
        }

        var isElsewhere = destination.IsOnOtherServer(parsed, config.Get(Settings.Endpoint));
        var address = destination.AddressIn(parsed, config, isElsewhere ? null : config.Get(Settings.Store));
        using IObjectStore target = destination.S3OptionsIn(parsed, config, address) is { } s3
            ? new S3Store(s3)
            : new DirectoryStore(address.Path);
        var report = await StoreContext.RunAsync(
            config,
            context => VolumeCopy.RunAsync(context.Options, context.Environment, target, context, context.Stop));
        foreach (var damage in report.Damage)
        {
            await Console.Error.WriteLineAsync(Logs.OneLine(damage));
        }

        Console.WriteLine(
            $"{address} holds the volume as of {PastPoint.Format(report.Time)}, with {report.Files:N0} files and "
            + $"directories and {report.Snapshots} snapshots. Sent {report.SentObjects:N0} objects of data "
            + $"({Quantities.RoughSize(report.SentBytes)}), and deleted {report.DeletedObjects:N0}.");
        return report.Damage.Count == 0
            ? ExitStatus.Done
            : throw new CommandException("The volume is damaged, and so is the copy. 'check' names the files.");
    }
}
