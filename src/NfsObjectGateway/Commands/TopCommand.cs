using System.CommandLine;
using System.Text.Json;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Commands;

internal sealed class TopCommand : ConfiguredCommand
{
    private const string ClearScreen = "\e[H\e[2J";

    /// <summary>The title, and a blank line and a heading for each table, and the cursor's line.</summary>
    private const int LinesAroundRows = 8;

    private const int RowsInPipe = 10;
    private static readonly TimeSpan Period = TimeSpan.FromSeconds(2);

    private readonly Option<bool> json = new("--json") { Description = "Print one sample as a JSON object, and end." };

    public TopCommand()
        : base("top", "Show which clients, exports and files make the running gateway's load.", [Settings.DataDir]) =>
        Add(json);

    protected override Task<ExitStatus> RunAsync(Config config, ParseResult parsed) => LiveOutput.RunAsync(
        async output =>
        {
            while (true)
            {
                var report = await ControlClient.CallAsync(config, WatchCommands.Top, new NoArguments());
                if (parsed.GetValue(json))
                {
                    output.WriteLine(JsonSerializer.Serialize(report, Product.Json));
                    return;
                }

                output.WriteLine(Console.IsOutputRedirected ? Screen(report, RowsInPipe) + "\n" : Fitted(report));
                await Task.Delay(Period);
            }
        });

    private static string Fitted(TopReport report)
    {
        // A terminal that does not tell its size says zero.
        var (width, height) = Console.WindowWidth > 0 ? (Console.WindowWidth, Console.WindowHeight) : (80, 24);
        var lines = Screen(report, Math.Max((height - LinesAroundRows) / 3, 1)).Split('\n');
        return ClearScreen + string.Join('\n', lines.Select(line => line[..Math.Min(line.Length, width)]));
    }

    private static string Screen(TopReport report, int rows) => string.Join(
        '\n',
        [
            $"{DateTime.Now:HH:mm:ss}  Each second, over the last {report.Seconds:0} s",
            .. Table("CLIENT", report.Clients.Take(rows)),
            .. Table("EXPORT", report.Exports.Take(rows)),
            .. Table("FILE", report.Files.Take(rows)),
        ]);

    private static IEnumerable<string> Table(string title, IEnumerable<LoadReport> rows) =>
    [
        "",
        Row("CALLS", "ERRORS", "READ", "WRITTEN", title),
        .. rows.Select(row => Row(
            $"{row.Calls:0.#}",
            $"{row.Errors:0.#}",
            Quantities.RoughSize((long)row.ReadBytes),
            Quantities.RoughSize((long)row.WrittenBytes),
            Logs.OneLine(row.Name))),
    ];

    private static string Row(string calls, string errors, string read, string written, string name) =>
        $"{calls,8} {errors,7} {read,10} {written,10}  {name}";
}
