using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Volumes;

namespace NfsObjectGateway.Commands;

internal sealed class KeyRotateCommand : ConfiguredCommand
{
    private readonly Option<string> newKeyFile = new("--new-key-file")
    {
        HelpName = "FILE",
        Description = "The key that opens the volume from now on.",
        Required = true,
    };

    public KeyRotateCommand()
        : base(
            "rotate",
            "Change the key that opens an encrypted volume. No data is rewritten.",
            [.. StoreContext.Flags, Settings.SingleWriter]) =>
        Add(newKeyFile);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var path = Read(parsed, newKeyFile, Kinds.Path("FILE"))!;
        var key = KeyFile.Read(path);
        return await StoreContext.RunAsync(config, async context =>
        {
            await VolumeKeys.RotateAsync(context.Options, context.Environment, key, context.Stop);
            Console.WriteLine($"Only {path} opens the volume now. Running gateways go on, and need it at next start.");
            return ExitStatus.Done;
        });
    }
}
