using System.Net.Http.Json;
using System.Text.RegularExpressions;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Monitoring;

public sealed class StatusPageTests
{
    private const string HostileName = "<img src=x onerror=\"document.title='owned'\"><b>\e[2J";
    private const string Summary = "document.getElementById('summary').textContent";
    private const string Mood = "document.getElementById('verdict').className";

    /// <summary>The elements that reach past the window, or that hold more than they show.</summary>
    private const string CutOff = """
        [...document.querySelectorAll('html, body *:not(svg, svg *)')]
          .filter(each => each.getBoundingClientRect().right > innerWidth + 0.5
            || (each.clientWidth > 0 && each.scrollWidth > each.clientWidth + 1))
          .map(each => each.outerHTML.slice(0, 60)).join()
        """;

    private static CancellationToken Token => TestContext.Current.CancellationToken;

    [Fact]
    public async Task The_page_shows_safe_then_behind_with_mounts_clients_load_and_the_bill_at_both_widths()
    {
        await using var browser = await Browser.StartAsync();
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        using var mount = await Mounted.OnAsync(gateway);
        using var named = await Nfs4TestClient.ConnectAsync(gateway.Nfs, 1, HostileName);
        var file = await mount.SaveAsync(HostileName + new string('w', 100), new string('x', 100_000));
        await gateway.AskAsync("drain");
        using var busy = new BusyReader(mount, file);
        await Rig.UntilAsync("reading was sampled", async () =>
            (await gateway.Http.GetFromJsonAsync<RateSample[]>("/history.json"))! is [.., { Read: > 0 }, _]);

        await browser.OpenAsync(gateway.Http.BaseAddress!);
        await browser.UntilAsync("document.title == 'Safe · nfs-gateway'");

        var text = await browser.EvaluateAsync("document.body.innerText");
        Assert.Equal("good", await browser.EvaluateAsync(Mood));
        Assert.Contains("Safe: the bucket holds everything", text);
        Assert.Contains($"sudo mount -t nfs -o port={gateway.Nfs.Port} 127.0.0.1:/ /mnt", text);
        Assert.Matches(@"About \$[\d.]+ a month", text);
        var shown = HostileName.Replace("\e", @"\x1b");
        Assert.Contains($"127.0.0.1\t{shown}\t4.1", text);
        Assert.Contains($"/{shown}www", text);
        Assert.Contains(@"<b>\x1b[2J", (await gateway.AskAsync("status")).Output);
        var html = await browser.EvaluateAsync("document.documentElement.outerHTML");
        Assert.DoesNotMatch("<(img|b)\\b|(src|href)=\"(https?:)?//", html);
        Assert.Equal(4, Regex.Count(html, "<polyline class=\"\\w+\" points=\"[0-9.,]+( [0-9.,]+)+\""));
        foreach (var width in new[] { 1200, 390 })
        {
            await browser.ResizeAsync(width);
            await browser.UntilAsync($"innerWidth == {width}");
            Assert.Equal("", await browser.EvaluateAsync(CutOff));
            var picture = Path.Combine(Rig.Repository, "artifacts", $"status-page-{width}.png");
            await File.WriteAllBytesAsync(picture, await browser.ScreenshotAsync(), Token);
        }

        await s3.SetFaultAsync(S3Fault.Busy);
        _ = mount.CommitAsync(await mount.WriteUnstableAsync("file", new byte[2 << 20]));
        await browser.UntilAsync("/The store is failing: .*503/.test(document.body.innerText)");
        Assert.StartsWith("Behind: 2 MiB not in the bucket yet", await browser.EvaluateAsync(Summary));
        Assert.Equal("bad", await browser.EvaluateAsync(Mood));
    }

    [Fact]
    public async Task A_few_fresh_bytes_leave_the_page_green_and_a_local_directory_is_called_one()
    {
        await using var browser = await Browser.StartAsync();
        await using var gateway = await Gateway.StartAsync();
        using var mount = await Mounted.OnAsync(gateway);
        await browser.OpenAsync(gateway.Http.BaseAddress!);

        var (files, verdict) = (0, "");
        await Rig.UntilAsync("the page saw pending bytes", async () =>
        {
            await mount.WriteUnstableAsync($"{files++}", new byte[111]);
            verdict = await browser.EvaluateAsync($"{Mood} + ' ' + {Summary}");
            return verdict.Contains("Keeping up");
        });

        Assert.Matches("^good Keeping up: .* on the way to the local directory", verdict);
        Assert.DoesNotMatch("bucket|a month", await browser.EvaluateAsync("document.body.innerText"));
    }
}
