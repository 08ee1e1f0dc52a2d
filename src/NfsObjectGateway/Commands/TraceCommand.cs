using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;

namespace NfsObjectGateway.Commands;

internal sealed class TraceCommand : ConfiguredCommand
{
    private readonly Option<string> client = new("--client")
    {
        HelpName = "ADDRESS_OR_CIDR",
        Description = "Only the calls of these clients.",
    };

    private readonly Option<bool> errors = new("--errors")
    {
        Description = "Only the calls that fail, and the ACCESS calls that withhold a right.",
    };

    private readonly Option<bool> json = new("--json") { Description = "Print one JSON object a line." };

    public TraceCommand()
        : base("trace", "Show the running gateway's calls as they end, and why they fail.", [Settings.DataDir])
    {
        Add(client);
        Add(errors);
        Add(json);
    }

    protected override Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var clients = Read(parsed, client, Kinds.Scalar(null, text => $"{Addresses.ParseNetwork(text)}"));
        var request = new TraceRequest(clients, parsed.GetValue(errors), parsed.GetValue(json));
        var hasBegun = false;
        void Announce(string text)
        {
            if (!hasBegun)
            {
                hasBegun = true;
                Console.Error.WriteLine(text);
            }
        }

        return LiveOutput.RunAsync(
            output => ControlClient.CallAsync(config, WatchCommands.Trace, request, Announce, output.WriteLine));
    }
}
