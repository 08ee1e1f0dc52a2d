using System.Security.Cryptography;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using NfsObjectGateway.Tests.Deployment;

namespace NfsObjectGateway.Tests.Monitoring;

public sealed class PrometheusTests
{
    private static readonly string Alerts = Path.Combine(Chart.Folder, "files", "alerts.yaml");
    private static readonly string Dashboard = Path.Combine(Chart.Folder, "files", "dashboard.json");
    private static readonly string Manual = File.ReadAllText(Path.Combine(Rig.Repository, "docs", "monitoring.md"));

    private static CancellationToken Token => TestContext.Current.CancellationToken;

    [Fact]
    public async Task Every_series_is_there_from_the_start_by_the_conventions_and_in_the_manual()
    {
        Rig.Require("promtool");
        using var scratch = new Scratch();
        await using var gateway = await Gateway.StartAsync();
        (await gateway.AskAsync("quota", "set", "/", "--size", "1GiB", "--files", "100")).Succeeded();
        var atStart = await gateway.Http.GetStringAsync("/metrics", Token);
        await WorkAsync(gateway, "file");
        var later = await gateway.Http.GetStringAsync("/metrics", Token);

        Assert.Equal(Matches(atStart, @"^([^#\s]\S*) "), Matches(later, @"^([^#\s]\S*) "));
        var used = Matches(File.ReadAllText(Alerts) + File.ReadAllText(Dashboard), @"(nfsgw_\w+)");
        Assert.Empty(used.Except(Matches(atStart, @"^(\w+)")));
        Assert.Equal(Matches(Manual, @"`(nfsgw_\w+)`"), Matches(atStart, @"^# TYPE (\w+)"));
        await new Launch("sh", "-c", $"promtool check metrics <{scratch.Write("metrics", later)}").OutputAsync();
    }

    [Fact]
    public async Task The_metrics_agree_with_what_the_client_and_the_store_saw()
    {
        await using var s3 = await MemoryS3Server.StartAsync(latencyMs: 30);
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        using var mount = await Mounted.OnAsync(gateway);
        await s3.SetFaultAsync(S3Fault.Busy);
        var commit = mount.CommitAsync(await mount.WriteUnstableAsync("file", new byte[1000]));
        await s3.UntilRetriedAsync();
        Assert.InRange(await gateway.MetricAsync("nfsgw_pending_bytes"), 1000, 100_000);
        Assert.InRange(await gateway.MetricAsync("nfsgw_pending_age_seconds"), 0.03, Rig.Patience.TotalSeconds);
        await s3.SetFaultAsync(S3Fault.None);
        await commit;
        await mount.ReadAsync("file");
        await mount.Client.LookupAsync(mount.Root, "missing");

        (string Name, string Label, double Value)[] expected =
        [
            ("nfs_calls_total", "\"WRITE\"", 1), ("nfs_errors_total", "\"LOOKUP\"", 1),
            ("nfs_error_replies_total", "\"noent\"", 1), ("nfs_written_bytes_total", "", 1000),
            ("nfs_read_bytes_total", "", 1000), ("live_bytes", "", 1000), ("clients", "\"3\"", 1), ("epoch", "", 1),
            ("store_errors_total", "", (await s3.TrafficAsync()).Faulted),
        ];
        foreach (var (name, label, value) in expected)
        {
            Assert.Equal((name, value), (name, await gateway.MetricAsync($"nfsgw_{name}", label)));
        }

        Assert.InRange(await gateway.MetricAsync("nfsgw_commit_wait_seconds_sum"), 0.03, Rig.Patience.TotalSeconds);
        await Rig.UntilAsync("both counted the same requests", async () =>
            await gateway.MetricAsync("nfsgw_store_requests_total") == (await s3.TrafficAsync()).Requests);
    }

    [Fact]
    public async Task Every_dashboard_query_finds_data_in_a_real_prometheus()
    {
        Rig.Require("prometheus");
        using var scratch = new Scratch();
        await using var gateway = await Gateway.StartAsync();
        (await gateway.AskAsync("quota", "set", "/", "--size", "1TiB", "--files", "100000")).Succeeded();
        var address = $"127.0.0.1:{Rig.ClaimPort()}";
        var config = scratch.Write("prometheus.yaml", $$"""
            global: {scrape_interval: 2s}
            scrape_configs:
              - job_name: nfs-gateway
                static_configs: [{targets: ["{{gateway.Http.BaseAddress!.Authority}}"]}]
            """);
        await using var prometheus = new Launch(
            "prometheus",
            $"--config.file={config}",
            $"--storage.tsdb.path={scratch["db"]}",
            $"--web.listen-address={address}").Start();
        await prometheus.UntilPrintedAsync("Server is ready");
        using var api = Network.Loopback.Http(new($"http://{address}"));

        var panels = JsonNode.Parse(File.ReadAllText(Dashboard))!["panels"]!.AsArray();
        Assert.Equal(
            ["Is my data safe?", "Is it fast?", "What does it cost in requests?", "Who is using it?"],
            panels.Where(panel => (string)panel!["type"]! == "row").Select(panel => (string)panel!["title"]!));
        var unanswered = panels.SelectMany(panel => panel!["targets"]?.AsArray() ?? [])
            .Select(target => (string)target!["expr"]!)
            .ToList();
        Assert.NotEmpty(unanswered);
        try
        {
            await Rig.UntilAsync("every query had data", async () =>
            {
                await WorkAsync(gateway, $"{Guid.NewGuid()}");
                if (await HasDataAsync(api, "count_over_time(nfsgw_ready[5m]) > 1"))
                {
                    unanswered = await unanswered.ToAsyncEnumerable()
                        .Where(async (query, _) => !await HasDataAsync(api, query))
                        .ToListAsync(Token);
                }

                await Task.Delay(500, Token);
                return unanswered.Count == 0;
            });
        }
        catch (TimeoutException)
        {
            Assert.Fail($"No data for:\n{string.Join('\n', unanswered)}");
        }
    }

    [Fact]
    public async Task Each_alert_fires_when_it_should_and_has_a_runbook_entry()
    {
        Rig.Require("promtool");
        var cases = Path.Combine(Rig.Repository, "tests", "NfsObjectGateway.Tests", "Monitoring", "alert-cases.yaml");

        await new Launch("promtool", "test", "rules", cases).OutputAsync();

        var names = Matches(File.ReadAllText(Alerts), @"alert: (\w+)");
        Assert.Equal(names, Matches(File.ReadAllText(cases), @"alertname=""(\w+)"""));
        Assert.Equal(names, Matches(Manual, @"^### (NfsGateway\w+)"));
        Assert.Equal(names.Select(name => name.ToLowerInvariant()), Matches(File.ReadAllText(Alerts), @"\.md#(\w+)"));
        Assert.Equal(
            names.Select(name => $"docs/monitoring.md#{name.ToLowerInvariant()}"),
            Matches(File.ReadAllText(Alerts), @"^ +runbook_url: (\S+)"));
    }

    private static string[] Matches(string text, string pattern) =>
        [.. Regex.Matches(text, pattern, RegexOptions.Multiline).Select(m => m.Groups[1].Value).Distinct().Order()];

    private static async Task WorkAsync(Gateway gateway, string name)
    {
        using var mount = await Mounted.OnAsync(gateway);
        await mount.CommitAsync(await mount.WriteUnstableAsync(name, RandomNumberGenerator.GetBytes(1 << 20)));
        await mount.ReadAsync(name);
        await mount.Client.LookupAsync(mount.Root, "missing");
    }

    private static async Task<bool> HasDataAsync(HttpClient api, string query)
    {
        query = Regex.Replace(query, @"\$\w+", variable => variable.Value switch
        {
            "$instance" => ".*",
            "$__rate_interval" or "$__range" => "5m",
            "$put_price" or "$get_price" => "0.005",
            var other => other,
        });
        var answer = await api.GetStringAsync($"/api/v1/query?query={Uri.EscapeDataString(query)}", Token);
        return JsonNode.Parse(answer)!["data"]!["result"]!.AsArray().Any(one => (string)one!["value"]![1]! != "NaN");
    }
}
