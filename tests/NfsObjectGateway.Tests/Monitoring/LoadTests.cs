using System.Net;
using System.Net.Http.Json;
using System.Security.Cryptography;
using System.Text.Json;
using System.Text.RegularExpressions;
using Microsoft.Extensions.Time.Testing;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Monitoring;

/// <summary>Who makes the load, and the bill.</summary>
public sealed class LoadTests : IDisposable
{
    private readonly Scratch scratch = new();

    private static CancellationToken Token => TestContext.Current.CancellationToken;

    [Fact]
    public async Task Top_and_the_metrics_tell_the_load_by_client_export_quota_and_file()
    {
        var config = scratch.Write("a.yaml", """
            http-file-names: false
            exports:
              - {path: /a, clients: [127.0.0.0/8], access: rw}
              - {path: /b, clients: [127.0.0.0/8], access: rw}
            """);
        await using var gateway = await Gateway.StartAsync("--config", config);
        using var client = await Nfs3Client.ConnectAsync(gateway.Nfs, IPAddress.Parse("127.0.0.2"));
        var mount = new Mounted(client, (await client.MountAsync("/a")).Value);
        var claim = (await mount.MakeDirectoryAsync("claim")).Handle;
        (await gateway.AskAsync("quota", "set", "/a/claim", "--size", "1GiB")).Succeeded();

        var file = await client.WriteFileAsync(claim, "busy\n", new byte[300_000]);
        await client.LookupAsync(claim, "missing");
        await mount.SaveAsync("outside", "12345");

        (string Name, string Path, double Value)[] expected =
        [
            ("quota_calls", "/a/claim", 4), ("quota_errors", "/a/claim", 1),
            ("quota_written_bytes", "/a/claim", 300_000), ("export_calls", "/a", 8),
            ("export_written_bytes", "/a", 300_005), ("export_calls", "/b", 0),
        ];
        foreach (var (name, path, value) in expected)
        {
            Assert.Equal((name, value), (name, await gateway.MetricAsync($"nfsgw_{name}_total", $"\"{path}\"")));
        }

        using var busy = new BusyReader(mount, file);
        await using var live = gateway.Command("top", "--data-dir", gateway.DataDirectory).Start();
        await live.UntilAsync("the file was read", () => Task.FromResult(
            Regex.IsMatch(live.Output, @"FILE\n +[\d.]+ +0 +[\d.]+ [KM]iB .* /a/claim/busy\\x0a\n")));
        var sample = (await gateway.AskAsync("top", "--json")).Succeeded().Output;
        var top = JsonSerializer.Deserialize<TopReport>(sample, Product.Json)!;
        Assert.Equal(
            ["127.0.0.2", "/a", @"/a/claim/busy\x0a"],
            [Assert.Single(top.Clients).Name, Assert.Single(top.Exports).Name, top.Files[0].Name]);
        Assert.Equal(top.Files[0].ReadBytes, top.Clients[0].ReadBytes);
        Assert.Empty((await gateway.Http.GetFromJsonAsync<TopReport>("/top.json", Token))!.Files);
    }

    [Fact]
    public void Rates_are_those_of_the_last_seconds_and_a_busy_file_shows_beside_a_scan_of_many()
    {
        var time = new FakeTimeProvider();
        var meter = new LoadMeter(time);
        void Call(long inode, int read) =>
            meter.Add(new(IPAddress.Loopback, "/", new(new(inode), 1), false, read, 0), quota: default);

        Call(2, read: 1 << 20);
        for (var second = 0; second < 8; second++)
        {
            meter.Advance();
            for (var file = 0; file < 10_000; file++)
            {
                Call(file % 100 == 0 ? 3 : 10 + file, read: file % 100 == 0 ? 1000 : 0);
            }

            time.Advance(TimeSpan.FromSeconds(1));
        }

        var recent = meter.Recent();
        Assert.Equal(new LoadReport("127.0.0.1", 10_000, 0, 100_000, 0), TopReport.Of(recent, null).Clients.Single());
        Assert.Equal(3, recent.Files.MaxBy(file => file.Value.Weight).Key.Inode.Value);
        Assert.InRange(recent.Files.Count, 100, 2048);
    }

    [Fact]
    public void The_bill_follows_the_prices_what_is_stored_and_the_requests_of_the_last_day()
    {
        var time = new FakeTimeProvider();
        var settings = new Dictionary<string, string> { ["NFSGW_STORE"] = "s3://bucket", ["NFSGW_GET_PRICE"] = "0.5" };
        var meter = new BillMeter(new(null, settings, []), time);

        // The first day is ten times as busy as the second, in which each minute has 10 PUTs and 100 GETs.
        var counts = new RequestCounts(5000, 5000);
        for (var minute = 0; minute < 2 * 24 * 60; minute++)
        {
            meter.Note(counts);
            time.Advance(TimeSpan.FromMinutes(1));
            var load = minute < 24 * 60 ? 10 : 1;
            counts = new(counts.Writes + (10 * load), counts.Reads + (100 * load));
        }

        meter.Note(counts);
        var bill = meter.Estimate(storedBytes: 100L << 30)!;

        Assert.Equal(2.3, bill.Storage, 0.001);
        Assert.Equal(10 * 43_200 / 1000.0 * 0.005, bill.Puts, 0.001);
        Assert.Equal(100 * 43_200 / 1000.0 * 0.5, bill.Gets, 0.001);
    }

    [Fact]
    public async Task After_warm_a_tree_is_read_while_the_store_is_down()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        var content = RandomNumberGenerator.GetBytes(6 << 20);
        using (var writer = await Mounted.OnAsync(gateway))
        {
            await writer.Client.WriteFileAsync((await writer.MakeDirectoryAsync("job")).Handle, "input", content);
        }

        await gateway.DestroyAsync();
        await gateway.ServeAsync();

        Assert.Equal("/job is warm, with its 6 MiB in the cache.\n", (await gateway.AskAsync("warm", "/job")).Output);
        (await gateway.AskAsync("warm", "/jbo")).FailedWith(ExitStatus.Failed, "The volume has no /jbo.");
        Assert.Matches(@"Bill +about \$[\d.]+ a month", (await gateway.AskAsync("status")).Output);
        await s3.SetFaultAsync(S3Fault.Busy);
        using var reader = await Mounted.OnAsync(gateway);
        Assert.Equal(content, await reader.ReadAsync("job", "input"));
    }

    public void Dispose() => scratch.Dispose();
}
