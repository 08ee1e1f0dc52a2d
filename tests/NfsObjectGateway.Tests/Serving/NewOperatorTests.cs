using System.Net.Sockets;
using System.Text;
using System.Text.RegularExpressions;

namespace NfsObjectGateway.Tests.Serving;

/// <summary>The slips of a first day, and what the gateway says to each.</summary>
public sealed class NewOperatorTests : IDisposable
{
    private readonly Scratch scratch = new();

    [Fact]
    public async Task A_store_without_its_scheme_is_called_a_local_directory_everywhere()
    {
        var config = scratch.Write("a.yaml", "store: my-bucket/my-volume");
        await using var gateway = new Gateway(["--config", config]);
        gateway.Arguments.RemoveRange(gateway.Arguments.IndexOf("--store"), 2);
        await gateway.ServeAsync();
        scratch.Write("tree/file", "text");

        string[][] commands =
            [["import", scratch["tree"], "/a"], ["clone", "/a", "/b"], ["drain"], ["status"]];
        foreach (var command in commands)
        {
            var output = (await gateway.AskAsync(command)).Succeeded().Output;
            Assert.Contains("he local directory holds", output);
            Assert.DoesNotContain(" bucket", output);
        }

        Assert.Contains("Write s3://my-bucket/my-volume for a bucket", gateway.Process.Errors);
        Assert.Contains($"Serving the local directory {scratch["my-bucket/my-volume"]}", gateway.Process.Errors);
    }

    [Fact]
    public async Task Restore_beside_a_live_gateway_says_to_stop_it_and_warns_before_it_asks()
    {
        await using var gateway = await Gateway.StartAsync("--store", scratch["store"]);
        (await gateway.AskAsync("snapshot", "create", "good")).Succeeded();
        string[] restore = ["restore", "--store", scratch["store"], "--at", "good"];

        var beside = await gateway.AskAsync(restore);
        var elsewhere = await gateway.Command([.. restore, "--data-dir", scratch["other"]]).RunAsync();
        Assert.True(await gateway.IsReadyAsync());
        await gateway.StopAsync();
        var after = await gateway.AskAsync(restore);

        beside.FailedWith(ExitStatus.Failed, "Stop that one first");
        Assert.DoesNotContain("--data-dir", beside.Errors);
        Assert.Matches("(?s)Warning: .*may still be running.*Type 'yes'", elsewhere.Output);
        Assert.Matches("^This rolls [^\n]*\nType 'yes'", after.Output);
    }

    [Fact]
    public async Task Two_signals_at_once_as_timeout_sends_them_are_one_wish_to_stop()
    {
        await using var s3 = await MemoryS3Server.StartAsync(latencyMs: 50);
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        using var mount = await Mounted.OnAsync(gateway);
        await mount.WriteUnstableAsync("dirty", [7]);

        // Two of one kind may be merged into one on their way.
        await new Launch("bash", "-c", $"kill -TERM {gateway.Process.Id}; kill -INT {gateway.Process.Id}").RunAsync();

        Assert.Contains("The store holds everything", (await gateway.Process.EndAsync()).Succeeded().Errors);
    }

    [Fact]
    public async Task The_mount_commands_name_the_exports_and_follow_an_edit()
    {
        static string Exporting(params string[] paths) =>
            $"exports: [{string.Join(',', paths.Select(path => $"{{path: {path}, clients: [127.0.0.1]}}"))}]";
        await using var gateway = await Gateway.StartAsync("--config", scratch.Write("a.yaml", Exporting("/teams/a")));
        await gateway.Process.UntilPrintedAsync($"mountport={gateway.Nfs.Port} 127.0.0.1:/teams/a /mnt");

        scratch.Write("a.yaml", Exporting("/b", "/it's here"));
        await gateway.Process.UntilPrintedAsync("The exports have changed");

        var status = (await gateway.AskAsync("status")).Output;
        Assert.Equal(
            ["/b", "/b", @"'/it'\''s here'"],
            Regex.Matches(status, "127.0.0.1:(.*) /mnt").Select(command => command.Groups[1].Value));
    }

    [Fact]
    public async Task A_data_directory_with_someones_own_files_is_taken_with_a_warning_and_they_stay()
    {
        var own = scratch.Write("home/thesis.tex", "mine");

        await using var gateway = await Gateway.StartAsync("--data-dir", scratch["home"]);

        await gateway.Process.UntilPrintedAsync("holds files that are not a gateway's, such as thesis.tex");
        await gateway.StopAsync();
        await gateway.ServeAsync();
        Assert.DoesNotContain("not a gateway's", (await gateway.StopAsync()).Errors);
        Assert.Equal("mine", File.ReadAllText(own));
    }

    [Fact]
    public async Task Systemd_hears_that_the_gateway_is_ready_only_once_it_serves()
    {
        var unit = File.ReadAllLines(Path.Combine(Rig.Repository, "config", "nfs-gateway.service"));
        using var systemd = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        systemd.Bind(new UnixDomainSocketEndPoint(scratch["notify"]));
        async Task UntilToldAsync(string news)
        {
            using var limit = new CancellationTokenSource(Rig.Patience);
            var message = new byte[1024];
            for (var text = ""; !text.Contains(news);)
            {
                text = Encoding.UTF8.GetString(message, 0, await systemd.ReceiveAsync(message, limit.Token));
            }
        }

        await using var s3 = await MemoryS3Server.StartAsync(latencyMs: 30);
        await using var gateway = new Gateway(s3.Arguments());
        gateway.Environment["NOTIFY_SOCKET"] = scratch["notify"];
        gateway.Launch();

        await UntilToldAsync("READY=1");
        Assert.True(await gateway.IsReadyAsync());
        await gateway.StopAsync();
        await UntilToldAsync("STOPPING=1");
        Assert.Contains("Type=notify", unit);
    }

    public void Dispose() => scratch.Dispose();
}
