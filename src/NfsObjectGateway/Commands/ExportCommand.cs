using System.CommandLine;
using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Transfer;
using NfsObjectGateway.Volumes;

namespace NfsObjectGateway.Commands;

internal sealed class ExportCommand : ConfiguredCommand
{
    // Read-ahead goes through the cache, and stays within a quarter of it.
    private const long CacheSize = 512 << 20;

    private readonly Argument<string> path = new("PATH") { Description = "A directory or a file in the volume." };

    private readonly OtherSide destination =
        new("destination", "A directory, s3://BUCKET/PREFIX, or - for tar on the output.");

    public ExportCommand()
        : base(
            "export",
            "Write one moment of the volume as plain files. It needs no gateway, and only reads the store.",
            [Settings.At, .. StoreContext.Flags])
    {
        Add(path);
        Add(destination.Argument);
        destination.Flags.ToList().ForEach(Add);
    }

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var top = Transfers.PathIn(parsed, path);
        var open = ChooseWriter(config, parsed);
        using var line = new ProgressLine();
        var tally = Transfers.NewTally(line);
        var ownersNotKept = await StoreContext.RunAsync(config, async context =>
        {
            var (at, bucket) = (config.Get(Settings.At), BucketIn(config, parsed));
            if (bucket is not null && at is not null)
            {
                // The past knows nothing of the imports that came after it.
                await using var present = await OpenAsync(context, point: null);
                RefuseSources(present, bucket);
            }

            await using var volume = await OpenAsync(context, at);
            RefuseSources(volume, bucket);
            var tree = new VolumeTree(volume.Files, context.Stop);
            tree.Find(top);
            using var writer = open(tally, context.Stop);
            await writer.WriteAllAsync(tree.WalkAsync(top, tally), tally);
            return (writer as FolderWriter)?.OwnersNotKept ?? 0;
        });

        line.Dispose();
        var owners = ownersNotKept > 0 ? $" {ownersNotKept:N0} belong to you, as only root can give files away." : "";
        (destination.IsStream(parsed) ? Console.Error : Console.Out).WriteLine($"Exported {tally.Summary}.{owners}");
        return Transfers.End(tally.Problems);
    }

    private static Task<Volume> OpenAsync(StoreContext context, PastPoint? point) => Volume.OpenPastAsync(
        context.Options with { CacheSize = CacheSize }, context.Environment, point, context, context.Stop);

    /// <summary>An export over objects that were imported in place would replace the data of their files.</summary>
    private static void RefuseSources(Volume volume, StoreAddress? bucket)
    {
        if (volume.Sources.FirstOrDefault(one => bucket?.Overlaps(new(one.Bucket, one.Prefix)) == true) is { } source)
        {
            throw CommandException.Usage(
                $"{bucket} overlaps {source.Location}, which was imported in place. Give a destination beside it.");
        }
    }

    /// <returns>Null unless the destination is in S3.</returns>
    private StoreAddress? BucketIn(Config config, ParseResult parsed) =>
        !destination.IsStream(parsed) && destination.AddressIn(parsed, config, null) is { Bucket: not null } address
            ? address
            : null;

    private Func<Tally, CancellationToken, ITreeWriter> ChooseWriter(Config config, ParseResult parsed)
    {
        if (destination.IsStream(parsed))
        {
            // The console's own stream takes a reader that has left for one that reads on.
            return Console.IsOutputRedirected
                ? (tally, _) => new TarWriter(new FileStream(new SafeFileHandle(1, false), FileAccess.Write, 0), tally)
                : throw CommandException.Usage("An archive is not written to a terminal. Add >FILE or a pipe.");
        }

        // Another endpoint is no excuse: a server can have many names, and an export writes keys of any kind.
        var address = destination.AddressIn(parsed, config, config.Get(Settings.Store));
        return destination.S3OptionsIn(parsed, config, address) is { } s3
            ? (tally, stop) => new ObjectWriter(s3, tally, stop)
            : (tally, _) => new FolderWriter(address.Path, tally);
    }
}
