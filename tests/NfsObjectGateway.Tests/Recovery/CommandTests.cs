using System.Security.Cryptography;
using System.Text;

namespace NfsObjectGateway.Tests.Recovery;

public sealed class CommandTests
{
    private static readonly byte[] Large = RandomNumberGenerator.GetBytes(1 << 20);

    [Fact]
    public async Task The_past_is_served_beside_the_live_gateway_by_snapshot_and_by_time()
    {
        using var scratch = new Scratch();
        string[] store = ["--store", scratch["store"]];
        await using var live = await Gateway.StartAsync(store);
        using var mount = await Mounted.OnAsync(live);
        await mount.SaveAsync("file", "first");
        Assert.Matches(
            @"^Snapshot monday holds the volume as of \S+Z\.", (await live.AskAsync("snapshot", "create", "monday"))
                .Output);
        await mount.SaveAsync("file", "second");
        var then = DateTimeOffset.UtcNow.ToOffset(TimeSpan.FromHours(2));
        await mount.Client.RemoveAsync(mount.Root, "file");

        var config = scratch.Write("live.yaml", "{standby: true, durability: bucket, kubernetes-service: files}");
        foreach (var (point, expected) in new[] { ("monday", "first"), ($"{then:O}", "second") })
        {
            await using var past =
                await Gateway.StartAsync([.. store, "--config", config, "--read-only", "--at", point]);
            using var old = await Mounted.OnAsync(past);
            Assert.Equal(expected, await old.ReadTextAsync("file"));
            Assert.Equal(30, (int)(await old.Client.RemoveAsync(old.Root, "file")).Status);
            var ending = (await past.StopAsync()).Succeeded();
            Assert.Contains(point == "monday" ? point : $"{then.UtcDateTime:yyyy-MM-dd'T'HH:mm:ss}", ending.Errors);
        }

        await mount.SaveAsync("live", "undisturbed");
        Assert.EndsWith(" monday\n", (await live.AskAsync("snapshot", "list")).Output);
        Assert.EndsWith(" monday\n", await live.Command(["snapshot", "list", .. store]).OutputAsync());
        (await live.AskAsync("snapshot", "delete", "monday")).Succeeded();
        (await live.AskAsync("snapshot", "delete", "monday")).FailedWith(ExitStatus.Failed, "no snapshot 'monday'");
    }

    [Fact]
    public async Task Restore_asks_first_needs_the_gateway_stopped_and_can_be_undone()
    {
        using var scratch = new Scratch();
        await using var gateway = await Gateway.StartAsync("--store", scratch["store"]);
        string[] restore = ["restore", "--store", scratch["store"], "--at"];
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await mount.SaveAsync("file", "good");
            (await gateway.AskAsync("snapshot", "create", "good")).Succeeded();
            await mount.SaveAsync("file", "bad");
        }

        (await gateway.AskAsync([.. restore, "good", "--yes"])).FailedWith(ExitStatus.Failed, "in use");
        await gateway.StopAsync();
        var before = Checks.Fingerprint(scratch["store"]);
        var unanswered = await gateway.AskAsync([.. restore, "good"]);
        Assert.Equal((1, true), (unanswered.Status, unanswered.Output.Contains("Type 'yes'")));
        Assert.Equal(before, Checks.Fingerprint(scratch["store"]));

        var answered = await gateway.Command([.. restore, "good", "--data-dir", gateway.DataDirectory])
            .Under("bash", "-c", "echo yes | \"$@\"", "bash")
            .OutputAsync();
        Assert.Equal("good", await ServeAndReadAsync(gateway));
        (await gateway.AskAsync([.. restore, answered.Split(' ')[^1].Trim(), "--yes"])).Succeeded();
        Assert.Equal("bad", await ServeAndReadAsync(gateway));
    }

    [Fact]
    public async Task Root_reads_the_volume_of_another_user_but_leaves_no_files_of_its_own_there()
    {
        Rig.RequireRoot();
        using var scratch = new Scratch();
        string[] volume = ["--store", scratch["store"], "--key-file", scratch.Write("key", new('1', 32))];
        await using var gateway = await Gateway.StartAsync([.. volume, "--data-dir", scratch["data"]]);
        (await gateway.AskAsync("snapshot", "create", "good")).Succeeded();
        await gateway.StopAsync();
        var newKey = scratch.Write("new", new('2', 32));
        await new Launch("chown", "-R", "1234", scratch.Root).OutputAsync();

        (await gateway.AskAsync(["restore", .. volume, "--at", "good", "--yes"]))
            .FailedWith(ExitStatus.Failed, "The data directory", "sudo -u '#1234'");
        (await gateway.AskAsync(["key", "rotate", .. volume, "--new-key-file", newKey]))
            .FailedWith(ExitStatus.Failed, "The store", "sudo -u '#1234'");

        Assert.StartsWith("No damage.", (await gateway.AskAsync(["check", .. volume])).Output);
        Assert.Empty(await new Launch("find", scratch.Root, "-user", "root").OutputAsync());
    }

    [Fact]
    public async Task Check_is_safe_beside_a_live_gateway_and_names_the_file_whose_reads_give_EIO()
    {
        using var scratch = new Scratch();
        await using var gateway = await Gateway.StartAsync("--store", scratch["store"]);
        string[] check = ["check", "--store", scratch["store"]];
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await mount.Client.WriteFileAsync((await mount.MakeDirectoryAsync("docs")).Handle, "thesis", Large);
            var before = Checks.Fingerprint(scratch["store"]);
            Assert.StartsWith("No damage.", await gateway.Command([.. check, "--read-data"]).OutputAsync());
            Assert.Equal(before, Checks.Fingerprint(scratch["store"]));
            await mount.SaveAsync("still", "serving");
        }

        await gateway.DestroyAsync();
        var chunk = Assert.Single(Directory.GetFiles(scratch["store/chunks"], "*", SearchOption.AllDirectories));
        var content = File.ReadAllBytes(chunk);
        content[1000] ^= 1;
        File.WriteAllBytes(chunk, content);

        var damaged = await gateway.Command([.. check, "--read-data"]).RunAsync();
        Assert.Equal(1, damaged.Status);
        Assert.StartsWith("/docs/thesis: ", damaged.Output);
        Assert.Contains("Reading the chunks: 1 of 1", damaged.Errors);
        await gateway.ServeAsync();
        using var again = await Mounted.OnAsync(gateway);
        var directory = (await again.Client.LookupAsync(again.Root, "docs")).Value.Handle;
        var file = (await again.Client.LookupAsync(directory, "thesis")).Value.Handle;
        Assert.Equal(5, (int)(await again.Client.ReadAsync(file, 0, 4096)).Status);
        Assert.Equal(Large[^4096..], (await again.Client.ReadAsync(file, (1 << 20) - 4096, 4096)).Value.Data);
        await Rig.UntilAsync(
            "it was counted", async () => await gateway.MetricAsync("nfsgw_checksum_failures_total") == 1);
        await gateway.Process.UntilPrintedAsync(Path.GetFileName(chunk));
    }

    [Fact]
    public async Task Salvage_asks_first_and_its_loss_comes_first_in_status_until_it_is_dismissed()
    {
        using var scratch = new Scratch();
        string[] store = ["--store", scratch["store"]];
        await using var gateway = await Gateway.StartAsync([.. store, "--durability", "bucket"]);
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await mount.SaveAsync("file", "kept");
            await mount.MakeDirectoryAsync("lost");
        }

        await gateway.DestroyAsync();
        File.WriteAllText(Directory.GetFiles(scratch["store/log"]).Max()!, "damaged");
        var before = Checks.Fingerprint(scratch["store"]);
        Assert.Contains("nfs-gateway salvage", (await gateway.Launch().EndAsync()).Errors);

        var unanswered = await gateway.AskAsync(["salvage", .. store]);
        Assert.Equal((1, true), (unanswered.Status, unanswered.Output.Contains("Lost for good")));
        Assert.Equal(before, Checks.Fingerprint(scratch["store"]));
        (await gateway.AskAsync(["salvage", .. store, "--yes"])).Succeeded();

        await gateway.ServeAsync();
        using var again = await Mounted.OnAsync(gateway);
        Assert.Equal(["file"], await again.NamesAsync());
        Assert.StartsWith("Damaged: A salvage gave up", (await gateway.AskAsync("status")).Output);
        Assert.StartsWith("A salvage gave up", (await gateway.Command(["check", .. store]).RunAsync()).Output);
        (await gateway.AskAsync("drain")).FailedWith(ExitStatus.Failed, "damaged");
        Assert.Equal(1, await gateway.MetricAsync("nfsgw_damage_reports"));

        (await gateway.AskAsync("damage", "dismiss")).Succeeded();
        Assert.StartsWith("Safe", (await gateway.AskAsync("status")).Output);
    }

    [Fact]
    public async Task A_key_opens_its_volume_however_an_editor_saved_it_until_it_is_rotated()
    {
        using var scratch = new Scratch();
        var (first, second) = (Convert.ToBase64String(Large[..32]), Convert.ToBase64String(Large[32..64]));
        string[] store = ["--store", scratch["store"]];
        await using var gateway =
            await Gateway.StartAsync([.. store, "--key-file", scratch.Write("key", first + "\n")]);
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await mount.SaveAsync("file", "secret");
        }

        File.WriteAllText(scratch["key"], first + "\r\n", Encoding.Unicode);
        string[] rotate = ["key", "rotate", .. store, "--key-file", scratch["key"], "--new-key-file"];
        (await gateway.Command([.. rotate, scratch.Write("short", "hunter2")]).RunAsync())
            .FailedWith(ExitStatus.Usage, "must hold 32");
        (await gateway.Command([.. rotate, scratch["absent"]]).RunAsync()).FailedWith(ExitStatus.Usage, "absent");
        (await gateway.Command([.. rotate, scratch.Write("new", second)]).RunAsync()).Succeeded();
        await gateway.DestroyAsync();

        (await gateway.Launch().EndAsync()).FailedWith(ExitStatus.Failed, "does not open", "--key-file");
        scratch.Write("key", second);
        Assert.Equal("secret", await ServeAndReadAsync(gateway));
    }

    private static async Task<string> ServeAndReadAsync(Gateway gateway)
    {
        await gateway.ServeAsync();
        using var mount = await Mounted.OnAsync(gateway);
        var text = await mount.ReadTextAsync("file");
        await gateway.StopAsync();
        return text;
    }
}
