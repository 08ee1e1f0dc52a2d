using System.CommandLine;
using System.Globalization;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Serving;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Transfer;

namespace NfsObjectGateway.Commands;

internal sealed class ImportCommand : ConfiguredCommand
{
    private readonly OtherSide source = new("source", "A directory, s3://BUCKET/PREFIX, or - for tar on the input.");
    private readonly Argument<string> path = new("PATH") { Description = "The directory in the volume to fill." };

    private readonly Option<bool> inPlace = new("--in-place")
    {
        Description = "Serve the objects where they lie, and copy nothing. The gateway only ever reads them.",
    };

    private readonly Option<bool> overwrite = new("--overwrite")
    {
        Description = "Also replace files that clients have made or changed.",
    };

    private readonly Option<bool> headers = new("--headers")
    {
        Description = "Take owners, modes and times from each object's headers, at one more request for each.",
    };

    private readonly Option<string> owner = new("--owner")
    {
        HelpName = "UID:GID",
        Description = "Who owns the files made of objects. By default, the user who runs this.",
    };

    public ImportCommand()
        : base(
            "import",
            "Load files into the running gateway's volume. Run again, it takes what is new or changed.",
            [Settings.DataDir, Settings.Endpoint, Settings.Region, Settings.CaBundle, Settings.StoreTimeout])
    {
        Add(source.Argument);
        Add(path);
        source.Flags.Concat([inPlace, overwrite, headers, owner]).ToList().ForEach(Add);
    }

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var top = Transfers.PathIn(parsed, path);
        var store = await ControlClient.CallAsync(config, ControlCommands.Store, new NoArguments());
        var volume = source.IsOnOtherServer(parsed, store.Endpoint) ? null : StoreAddress.Parse(store.Store, "/");
        var address = source.IsStream(parsed) ? null : source.AddressIn(parsed, config, volume);
        Option[] forObjects = [inPlace, headers, owner];
        if (address?.Bucket is null
            && Array.Find(forObjects, flag => parsed.GetResult(flag) is { Implicit: false }) is { } needless)
        {
            throw CommandException.Usage($"{needless.Name} is for a source of the form s3://BUCKET/PREFIX.");
        }

        using var signals = new StopSignals();
        using var line = new ProgressLine();
        var run = new Run(config, parsed, top, line, signals.Stop);
        try
        {
            // A read of the input cannot be cancelled.
            var work = parsed.GetValue(inPlace)
                ? ImportInPlaceAsync(run, address!)
                : Task.Run(() => CopyInAsync(run, address, store));
            return Transfers.End(await work.WaitAsync(signals.Stop));
        }
        catch (OperationCanceledException) when (signals.Stop.IsCancellationRequested)
        {
            throw new CommandException("Interrupted. Run it again to go on.");
        }
    }

    private static Task<AdoptReport> AdoptAsync(Run run, StoreAddress address) => ControlClient.CallAsync(
        run.Config, ControlCommands.Adopt, new($"{address}"), Transfers.Paced(run.Line), cancellation: run.Stop);

    private ObjectMapping MappingIn(ParseResult parsed)
    {
        static uint? Number(string text) =>
            uint.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var number) ? number : null;

        return parsed.GetValue(owner)?.Split(':').Select(Number).ToList() switch
        {
            null => new(LinuxCalls.Uid(), LinuxCalls.Gid(), parsed.GetValue(headers)),
            [{ } uid, { } gid] => new(uid, gid, parsed.GetValue(headers)),
            _ => throw CommandException.Usage($"{owner.Name} takes two numbers, such as 1000:1000."),
        };
    }

    /// <returns>The number of problems.</returns>
    private async Task<long> ImportInPlaceAsync(Run run, StoreAddress address)
    {
        var (config, parsed, top, line, stop) = run;
        var request = new InPlaceRequest(
            source.SourceIn(parsed, address), top.ToArray(), parsed.GetValue(overwrite), MappingIn(parsed));
        var summary = await ControlClient.CallAsync(
            config, ControlCommands.ImportInPlace, request, Transfers.Paced(line), line.Interrupt, cancellation: stop);
        line.Dispose();
        Console.WriteLine($"Imported in place {summary.Text}. Their data stays in {address}.");
        return summary.Problems;
    }

    /// <param name="address">Null for an archive on the input.</param>
    /// <returns>The number of problems.</returns>
    private async Task<long> CopyInAsync(Run run, StoreAddress? address, StoreReport store)
    {
        var (config, parsed, top, line, stop) = run;
        var tally = Transfers.NewTally(line);
        var sender = new TreeSender(config, top, parsed.GetValue(overwrite), tally, stop);
        if (address is null)
        {
            using var archive = new TarReader(Console.OpenStandardInput(), tally);
            await sender.SendAllAsync(archive.Walk().ToAsyncEnumerable());
        }
        else if (source.S3OptionsIn(parsed, config, address) is { } given)
        {
            // What this command was not told is as the gateway has it.
            var s3 = given with
            {
                Endpoint = given.Endpoint ?? store.Endpoint,
                Region = given.Region ?? store.Region,
                CaBundle = given.CaBundle ?? store.CaBundle,
            };
            using var objects = new ObjectTree(s3, MappingIn(parsed), tally, stop);
            await CopyInObjectsAsync(run, address, () => sender.SendChangedAsync(objects.WalkAsync()), tally);
        }
        else
        {
            using var folder = Directory.Exists(address.Path)
                ? new LocalTree(address.Path, tally)
                : throw CommandException.Usage(
                    $"{address} is no directory. A bucket is s3://BUCKET/PREFIX, and an archive is read with - <FILE.");
            await sender.SendChangedAsync(folder.Walk().ToAsyncEnumerable());
        }

        line.Dispose();
        Console.WriteLine($"Imported {tally.Summary}. The {store.Kind} holds them.");
        return tally.Problems;
    }

    /// <summary>Sends the objects, and ends the need for them of the files that were imported in place.</summary>
    private static async Task CopyInObjectsAsync(Run run, StoreAddress address, Func<Task> send, Tally tally)
    {
        // First, as that replaces the files whose objects have changed.
        await send();
        var (copied, left) = await AdoptAsync(run, address);
        tally.Moved(copied);
        if (left > 0)
        {
            tally.Problem(
                address,
                $"no longer has {Quantities.RoughSize(left)} that files read in place. 'check' names those files");
        }
    }

    private sealed record Run(
        Config Config, ParseResult Parsed, TreePath Top, ProgressLine Line, CancellationToken Stop);
}
