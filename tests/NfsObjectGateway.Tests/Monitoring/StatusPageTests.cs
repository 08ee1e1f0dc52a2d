using System.Net;
using System.Text.RegularExpressions;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Monitoring;

public sealed class StatusPageTests
{
    private const string HostileName = "<img src=x onerror=\"document.title='owned'\"><b>\e[2J";

    [Fact]
    public async Task The_page_shows_safe_then_behind_with_mounts_clients_and_charts()
    {
        Rig.Require("chromium");
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        using var mount = await Mounted.OnAsync(gateway);
        using var named = await Nfs4TestClient.ConnectAsync(gateway.Nfs, 1, HostileName);
        await gateway.AskAsync("drain");

        var safe = await RenderAsync(gateway);
        Assert.Contains("<title>Safe · nfs-gateway</title>", safe);
        Assert.Matches("class=\"good\">\\s*<p id=\"summary\">Safe: the bucket holds everything", safe);
        Assert.Contains($"<code>sudo mount -t nfs -o port={gateway.Nfs.Port} 127.0.0.1:/ /mnt</code>", safe);
        Assert.Equal(4, Regex.Count(safe, "<polyline class=\"\\w+\" points=\"[0-9.,]+( [0-9.,]+)+\""));
        Assert.DoesNotMatch("(src|href)=\"(https?:)?//", safe);

        Assert.Contains($"<td>{HostileName}</td>", WebUtility.HtmlDecode(safe));
        Assert.DoesNotMatch("<(img|b)\\b", safe);
        Assert.Contains("<b>\\x1b[2J", (await gateway.AskAsync("status")).Output);

        await s3.SetFaultAsync(S3Fault.Busy);
        _ = mount.CommitAsync(await mount.WriteUnstableAsync("file", new byte[2 << 20]));
        await gateway.Process.UntilPrintedAsync("The store is failing");

        var behind = await RenderAsync(gateway);
        Assert.Matches("class=\"bad\">\\s*<p id=\"summary\">Behind: 2 MiB not in the bucket yet", behind);
        Assert.Matches("<li>The store is failing: [^<]*503", behind);
    }

    /// <summary>The page as Chromium has it after several refreshes.</summary>
    private static async Task<string> RenderAsync(Gateway gateway)
    {
        using var profile = new Scratch();
        string[] asRoot = Environment.IsPrivilegedProcess ? ["--no-sandbox"] : [];
        return await new Launch(
        [
            "chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
            "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", $"--user-data-dir={profile.Root}", .. asRoot,
            "--virtual-time-budget=4500", "--dump-dom", gateway.Http.BaseAddress!.AbsoluteUri,
        ]).OutputAsync();
    }
}
