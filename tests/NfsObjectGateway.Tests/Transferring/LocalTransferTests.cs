using System.Text.Json;

namespace NfsObjectGateway.Tests.Transferring;

/// <summary>Imports and exports between local directories and a gateway on a directory store.</summary>
public sealed class LocalTransferTests : IAsyncLifetime
{
    private readonly Scratch scratch = new();
    private Gateway gateway = null!;

    public async ValueTask InitializeAsync() => gateway = await Gateway.StartAsync("--store", scratch["store"]);

    public async ValueTask DisposeAsync()
    {
        await gateway.DisposeAsync();
        scratch.Dispose();
    }

    [Fact]
    public async Task A_second_import_takes_what_changed_and_leaves_what_a_client_changed_until_told()
    {
        Array.ForEach(["same", "changed", "edited"], name => scratch.Write($"tree/{name}", "first"));
        (await gateway.AskAsync("import", scratch["tree"], "/")).Succeeded();
        using var mount = await Mounted.OnAsync(gateway);
        await mount.SaveAsync("edited", "client");
        await mount.SaveAsync("theirs", "client");
        Array.ForEach(["changed", "edited", "theirs"], name => scratch.Write($"tree/{name}", "later"));

        var ending = await gateway.AskAsync("import", scratch["tree"], "/");

        ending.EndedWith(ExitStatus.Failed, "/edited: is left as a client made it", "/theirs: is left", "2 entries");
        Assert.Contains("with 5 B of data", ending.Output);
        Assert.Equal(["first", "later", "client", "client"], await ReadAsync(mount));
        (await gateway.AskAsync("import", scratch["tree"], "/", "--overwrite")).Succeeded();
        Assert.Equal(["first", "later", "later", "later"], await ReadAsync(mount));
    }

    [Fact]
    public async Task An_archive_that_is_cut_short_leaves_no_part_of_a_file_and_the_next_run_goes_on()
    {
        scratch.Write("tree/file", new string('x', 3 << 20));
        await SampleTree.ShellAsync("tar -cf $1.tar -C $1 .", scratch["tree"]);

        (await Import().Within($"head -c 2000000 {scratch["tree.tar"]} | \"$@\"").RunAsync())
            .EndedWith(ExitStatus.Failed, "cut short");

        using var mount = await Mounted.OnAsync(gateway);
        Assert.Empty(await mount.NamesAsync());
        await Import().Within($"\"$@\" <{scratch["tree.tar"]}").OutputAsync();
        Assert.Equal(3 << 20, (await mount.ReadAsync("in", "file")).Length);
    }

    [Fact]
    public async Task An_archive_with_a_header_wiped_out_is_not_taken_for_a_short_one()
    {
        Array.ForEach(["a", "b", "c"], name => scratch.Write($"tree/{name}", name));
        await SampleTree.ShellAsync(
            "tar -cf $1.tar -C $1 a b c; dd if=/dev/zero of=$1.tar seek=2 count=1 conv=notrunc", scratch["tree"]);

        (await Import().Within($"\"$@\" <{scratch["tree.tar"]}").RunAsync()).EndedWith(ExitStatus.Failed, "archive");
    }

    [Fact]
    public async Task The_last_member_of_a_name_wins_at_every_run()
    {
        await SampleTree.ShellAsync(
            "cd $1; for text in older other final; do echo $text >f; tar -rf t.tar --mtime @0 f; done", scratch.Root);
        using var mount = await Mounted.OnAsync(gateway);

        for (var run = 0; run < 2; run++)
        {
            await Import("--overwrite").Within($"\"$@\" <{scratch["t.tar"]}").OutputAsync();
            Assert.Equal("final\n"u8.ToArray(), await mount.ReadAsync("in", "f"));
        }
    }

    [Fact]
    public async Task A_member_that_differs_only_in_its_data_is_reported_and_taken_on_request()
    {
        Launch Send(string text, params string[] flags) =>
            Import(flags).Within($"cd {scratch.Root}; echo {text} >f; tar -c --mtime @0 f | \"$@\"");
        await Send("one").OutputAsync();
        Assert.Contains("skipped 1 as unchanged", await Send("one").OutputAsync());

        (await Send("two").RunAsync()).EndedWith(ExitStatus.Failed, "/in/f: has other data");

        await Send("two", "--overwrite").OutputAsync();
        using var mount = await Mounted.OnAsync(gateway);
        Assert.Equal("two\n"u8.ToArray(), await mount.ReadAsync("in", "f"));
    }

    [Fact]
    public async Task A_file_that_came_to_its_path_with_a_renamed_directory_is_a_clients()
    {
        scratch.Write("tree/draft/report", "new work");
        (await gateway.AskAsync("import", scratch["tree"], "/")).Succeeded();
        using var mount = await Mounted.OnAsync(gateway);
        await mount.Client.RenameAsync(mount.Root, "draft", mount.Root, "final");
        scratch.Write("tree/final/report", "old");

        (await gateway.AskAsync("import", scratch["tree"], "/"))
            .EndedWith(ExitStatus.Failed, "/final/report: is left as a client made it");

        Assert.Equal("new work"u8.ToArray(), await mount.ReadAsync("final", "report"));
    }

    [Fact]
    public async Task A_second_export_replaces_a_file_that_agrees_in_all_but_its_data()
    {
        await SampleTree.ShellAsync(
            """
            cd $1; mkdir -p tree/blue tree/green; echo 1111 >tree/blue/port; echo 2222 >tree/green/port
            touch -d @0 tree/*/port; echo mine >tree/.nfs-gateway-export; chmod 750 tree
            """,
            scratch.Root);
        (await gateway.AskAsync("import", scratch["tree"], "/")).Succeeded();
        await gateway.Command(["export", "/blue", scratch["out"], .. Store]).OutputAsync();

        await gateway.Command(["export", "/green", scratch["out"], .. Store]).OutputAsync();
        await gateway.Command(["export", "/", scratch["out"], .. Store]).OutputAsync();

        Assert.Equal("2222\n", await File.ReadAllTextAsync(scratch["out/port"], TestContext.Current.CancellationToken));
        Assert.True(File.Exists(scratch["out/.nfs-gateway-export"]));
        Assert.Equal(File.GetUnixFileMode(scratch["tree"]), File.GetUnixFileMode(scratch["out"]));
    }

    [Fact]
    public async Task No_archive_makes_an_import_write_outside_its_directory()
    {
        using var mount = await Mounted.OnAsync(gateway);
        await mount.SaveAsync("outside", "safe");
        await SampleTree.ShellAsync(
            """
            cd $1; mkdir tree; cd tree; ln -s / up; echo bad >dots; echo bad >through; echo x >first; ln first linked
            tar -cPf ../bad.tar --transform 's,^dots,../outside,;s,^through,up/outside,;s,^first,../outside,RS' \
              up dots through first linked
            """,
            scratch.Root);

        var ending = await Import("--overwrite").Within($"\"$@\" <{scratch["bad.tar"]}").RunAsync();

        ending.EndedWith(ExitStatus.Failed, "../outside: leads outside", "/in/up/outside: is left out", "linked: ");
        Assert.Equal("safe", await mount.ReadTextAsync("outside"));
        Assert.Matches(@"^\S+ +1 ", await gateway.Command(["ls", "/outside", .. Store]).OutputAsync());
    }

    [Fact]
    public async Task No_link_in_the_destination_makes_an_export_write_outside_it()
    {
        scratch.Write("tree/d/file", "exported");
        scratch.Write("tree/file", "exported");
        var outside = scratch.Write("outside/file", "safe");
        Directory.CreateDirectory(scratch["out"]);
        Directory.CreateSymbolicLink(scratch["out/d"], scratch["outside"]);
        File.CreateSymbolicLink(scratch["out/file"], outside);
        (await gateway.AskAsync("import", scratch["tree"], "/")).Succeeded();

        await gateway.Command(["export", "/", scratch["out"], .. Store]).OutputAsync();

        string[] paths = [outside, scratch["out/file"], scratch["out/d/file"]];
        Assert.Equal(["safe", "exported", "exported"], paths.Select(File.ReadAllText));
    }

    [Fact]
    public async Task The_gateway_reads_no_file_that_the_caller_cannot()
    {
        Rig.RequireRoot();
        await SampleTree.ShellAsync(
            "cd $1; mkdir tree; echo open >tree/open; echo secret >tree/secret; chown 7 tree/secret; chmod 600 $_",
            scratch.Root);

        var ending = await gateway.Command("import", scratch["tree"], "/", "--data-dir", gateway.DataDirectory)
            .Under("setpriv", "--bounding-set", "-dac_override,-dac_read_search")
            .RunAsync();

        ending.EndedWith(ExitStatus.Failed, "secret: cannot be read");
        using var mount = await Mounted.OnAsync(gateway);
        Assert.Equal(["open"], await mount.NamesAsync());
    }

    [Fact]
    public async Task A_snapshot_is_listed_and_exported_without_a_gateway()
    {
        using var mount = await Mounted.OnAsync(gateway);
        await mount.SaveAsync("new\nline", "old");
        (await gateway.AskAsync("snapshot", "create", "monday")).Succeeded();
        await mount.SaveAsync("new\nline", "newer");
        await gateway.KillAsync();

        var listing = await gateway.Command(["ls", "/", "--at", "monday", .. Store]).OutputAsync();
        await gateway.Command(["export", "/", scratch["out"], "--at", "monday", .. Store]).OutputAsync();
        var json = await gateway.Command(["snapshot", "list", "--json", .. Store]).OutputAsync();

        Assert.Matches(@"^-rw-r--r-- +1 +\d+ +\d+ +3 \S+Z new\\x0aline\n$", listing);
        Assert.Equal(["old"], File.ReadLines(scratch["out/new\nline"]));
        Assert.Equal("monday", JsonDocument.Parse(json).RootElement[0].GetProperty("name").GetString());
    }

    [Fact]
    public async Task A_place_that_overlaps_the_volume_is_refused()
    {
        var before = Checks.Fingerprint(scratch["store"]);
        Directory.CreateSymbolicLink(scratch["alias"], scratch["store"]);
        string[][] commands =
        [
            ["import", scratch.Root, "/"],
            ["export", "/", scratch["store/chunks"], .. Store],
            ["export", "/", scratch["alias/new/folder"], .. Store],
            ["copy", scratch["store/copy"], .. Store],
        ];

        foreach (var command in commands)
        {
            (await gateway.AskAsync(command)).FailedWith(ExitStatus.Usage, "overlaps the volume");
        }

        Assert.Equal(before, Checks.Fingerprint(scratch["store"]));
    }

    private string[] Store => ["--store", scratch["store"]];

    private static async Task<string[]> ReadAsync(Mounted mount) =>
    [
        await mount.ReadTextAsync("same"),
        await mount.ReadTextAsync("changed"),
        await mount.ReadTextAsync("edited"),
        await mount.ReadTextAsync("theirs"),
    ];

    private Launch Import(params string[] more) =>
        gateway.Command(["import", "-", "/in", "--data-dir", gateway.DataDirectory, .. more]);
}
