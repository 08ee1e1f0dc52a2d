using System.CommandLine;
using System.Text.Json;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Monitoring;
using static NfsObjectGateway.Configuration.Quantities;

namespace NfsObjectGateway.Commands;

internal sealed class StatusCommand : ConfiguredCommand
{
    private readonly Option<bool> json = new("--json") { Description = "Print one JSON object." };

    public StatusCommand()
        : base("status", "Show whether all data is in the bucket, and who the clients are.", [Settings.DataDir]) =>
        Add(json);

    protected override async Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var status = await ControlClient.CallAsync(config, ControlCommands.Status, new NoArguments());
        if (parsed.GetValue(json))
        {
            Console.WriteLine(JsonSerializer.Serialize(status, Product.Json));
            return ExitStatus.Done;
        }

        Console.WriteLine(status.Summary);
        Row("Problem", status.Problems);
        Row("Store", [$"{status.Store} ({status.StoreKind}, durability {status.Durability}, epoch {status.Epoch})"]);
        Row("Files", [$"{status.Files:N0}, with {RoughSize(status.LiveBytes)} of data"]);
        Row("Stored", [RoughSize(status.StoredBytes)]);
        Row("Bill", status.MonthlyBill is { } bill ? [Describe(bill)] : []);
        Row("Cache", [$"{RoughSize(status.CacheBytes)} of {RoughSize(status.CacheLimitBytes)}"]);
        Row("Running", [$"{RoughDuration(TimeSpan.FromSeconds(status.UptimeSeconds))}, version {status.Version}"]);
        Row("Mount", status.MountCommands);
        Row("Clients", status.Clients.Select(Describe).DefaultIfEmpty("none"));
        return ExitStatus.Done;
    }

    private static string Describe(BillReport bill) =>
        $"about ${bill.Total:N2} a month: storage ${bill.Storage:N2}, and requests ${bill.Puts + bill.Gets:N2} "
        + $"at the rate of the last {RoughDuration(TimeSpan.FromSeconds(bill.Seconds))}";

    private static string Describe(ClientReport client) =>
        $"{client.Address} v{client.Version}, connections {client.Connections}, opens {client.Opens}, "
        + $"locks {client.Locks}, delegations {client.Delegations}{(client.Silent ? ", silent" : "")}  {client.Name}";

    private static void Row(string label, IEnumerable<string> lines)
    {
        foreach (var (index, line) in lines.Index())
        {
            Console.WriteLine($"  {(index == 0 ? label : ""),-9}{Logs.OneLine(line).TrimEnd()}");
        }
    }
}
