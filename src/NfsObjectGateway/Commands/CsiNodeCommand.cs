using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Csi;
using NfsObjectGateway.Serving;

namespace NfsObjectGateway.Commands;

internal sealed class CsiNodeCommand : ConfiguredCommand
{
    private readonly Option<string> server = new("--server")
    {
        HelpName = "HOST",
        Description = "The gateway that has the claims.",
        Required = true,
    };

    private readonly Option<string> node = new("--node")
    {
        HelpName = "NAME",
        Description = "This node's name in the cluster.",
        DefaultValueFactory = _ => Environment.MachineName,
    };

    public CsiNodeCommand()
        : base(
            "csi-node",
            "Run the CSI driver's part that mounts claims on a node. It needs root.",
            [Settings.CsiSocket, Settings.CsiDriver])
    {
        Add(server);
        Add(node);
    }

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var socket = config.Get(Settings.CsiSocket) ?? throw CommandException.Usage($"Give {Settings.CsiSocket.Flag}.");
        var host = Read(parsed, server, Kinds.Word("HOST", Addresses.ParseHost))!;
        var identity = new IdentityService(config.Get(Settings.CsiDriver), isReady: () => true);
        using var signals = new StopSignals();
        var service = new NodeService(parsed.GetValue(node)!, host);
        await using var csi = await CsiServer.StartAsync(socket, identity, service);
        Console.WriteLine($"Mounting the claims of {host} for the callers of {socket}.");
        await Task.Delay(Timeout.Infinite, signals.Stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return ExitStatus.Done;
    }
}
