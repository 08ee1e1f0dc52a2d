using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Commands;

internal sealed class DrainCommand : ConfiguredCommand
{
    private readonly Option<string> timeout = new("--timeout")
    {
        HelpName = "DURATION",
        Description = "Give up after this long. By default it waits as long as it takes.",
    };

    public DrainCommand()
        : base("drain", "Wait until the bucket alone holds everything, uploading at once.", [Settings.DataDir]) =>
        Add(timeout);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var limit = Read(parsed, timeout, Kinds.Duration("1s", "30d"));
        using var expiry = new CancellationTokenSource(limit == default ? Timeout.InfiniteTimeSpan : limit);
        StatusReport status;
        try
        {
            using var progress = new ProgressLine();
            status = await ControlClient.CallAsync(
                config, ControlCommands.Drain, new NoArguments(), progress.Show, cancellation: expiry.Token);
        }
        catch (OperationCanceledException)
        {
            throw new CommandException(
                $"The store does not hold everything after {Quantities.ExactDuration(limit)}. Keep the data "
                + $"directory, and see '{Product.Name} status'.");
        }

        if (status.Damage is [var first, ..])
        {
            throw new CommandException(
                $"Nothing is left to upload, but the volume is damaged: {first} See '{Product.Name} status'.");
        }

        Console.WriteLine($"The {status.StoreKind} holds everything.");
        return ExitStatus.Done;
    }
}
