using System.Security.Cryptography;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Tests.Transferring;

/// <summary>The real program and a real S3 server. Each test has prefixes of its own.</summary>
public sealed class CephTransferTests(SharedCeph shared) : IClassFixture<SharedCeph>
{
    private static CancellationToken Token => TestContext.Current.CancellationToken;

    [Fact]
    public async Task A_tree_with_every_kind_of_file_goes_in_and_comes_out_the_same_by_each_route()
    {
        using var scratch = new Scratch();
        await using var sweeper = SampleTree.SweepAtEnd(scratch["tree"], scratch["out"]);
        var tree = await SampleTree.MakeAsync(scratch["tree"]);
        var store = (await shared.GetAsync()).Arguments("routes");
        await using var gateway = await Gateway.StartAsync(store);
        Launch Export(string path, string to) => gateway.Command(["export", path, to, .. store]);

        (await gateway.AskAsync("import", tree, "/by/directory")).Succeeded();
        await gateway.Command("import", "-", "/by/tar", "--data-dir", gateway.DataDirectory)
            .Within($"tar -cS --posix --xattrs --acls -C {tree} . | \"$@\"")
            .OutputAsync();
        await Export("/by/directory", "s3://test/plain").OutputAsync();
        (await gateway.AskAsync("import", "s3://test/plain", "/by/objects", "--headers")).Succeeded();
        await gateway.DestroyAsync();

        await Export("/by", scratch["out"]).OutputAsync();
        await Export("/by/directory", "-")
            .Within($"mkdir {scratch["out/archive"]}; \"$@\" | tar -xp --xattrs --acls -C {scratch["out/archive"]}")
            .OutputAsync();
        foreach (var route in new[] { "directory", "tar", "objects", "archive" })
        {
            await SampleTree.AssertSameAsync(tree, scratch[$"out/{route}"]);
        }

        using var objects = new PlainObjects((await shared.GetAsync()).Options("plain"));
        var headers = (await objects.HeadersAsync("large", Token))!;
        Assert.Equal(
            ("9", "9", "0104750"), (headers["file-owner"], headers["file-group"], headers["file-permissions"]));
        Assert.EndsWith("123456789ns", headers["file-mtime"]);
        Assert.StartsWith("Exported 0 entries,", await Export("/by/directory", "s3://test/plain").OutputAsync());
        Assert.StartsWith("Exported 0 entries,", await Export("/by", scratch["out"]).OutputAsync());
    }

    [Fact]
    public async Task A_copy_taken_under_writes_compaction_and_collection_is_whole()
    {
        var ceph = await shared.GetAsync();
        await using var gateway = await Gateway.StartAsync([.. ceph.Arguments("busy"), "--history", "0s"]);
        using var mount = await Mounted.OnAsync(gateway);
        using var done = new CancellationTokenSource();
        var writing = Task.Run(
            async () =>
            {
                // A file's second write leaves its first chunk sparse, and the next round leaves it dead.
                for (var turn = 0; !done.IsCancellationRequested; turn++)
                {
                    var file = await mount.Client.WriteFileAsync(
                        mount.Root, $"{turn % 10}", RandomNumberGenerator.GetBytes(3 << 20));
                    await Mounted.InsistAsync(() => mount.Client.SetAttrAsync(file, new() { Size = 1 << 20 }));
                    await Task.Delay(100, Token);
                }
            },
            Token);
        await Rig.UntilAsync("it collected", async () =>
            writing.IsCompleted || await gateway.MetricAsync("nfsgw_store_requests_total", "delete") > 0);

        for (var run = 0; run < 2; run++)
        {
            await gateway.Command(["copy", "s3://test/backup", .. ceph.Arguments("busy")]).OutputAsync();
            var verdict = await gateway.Command(["check", "--read-data", .. ceph.Arguments("backup")]).OutputAsync();
            Assert.StartsWith("No damage.", verdict);
        }

        await done.CancelAsync();
        await writing;
        await using var recovered = await Gateway.StartAsync(ceph.Arguments("backup"));
        (await gateway.Command(["copy", "s3://test/backup", .. ceph.Arguments("busy")]).RunAsync())
            .EndedWith(ExitStatus.Failed, "has been written to");
    }

    [Fact]
    public async Task A_linux_client_reads_and_edits_objects_in_place_and_gets_a_file_back_from_a_snapshot()
    {
        LinuxGuest.Require();
        var ceph = await shared.GetAsync();
        using var source = new S3Store(ceph.Options("existing"));
        var large = RandomNumberGenerator.GetBytes(9 << 20);
        await source.PutAsync("data/large", large, Token);
        await source.PutAsync("report.txt", "monday\n"u8.ToArray(), Token);
        await source.PutAsync("swapped", "old"u8.ToArray(), Token);
        await using var gateway = await Gateway.StartAsync(ceph.Arguments("in-place"));
        await using var guest = await LinuxGuest.StartAsync();
        await guest.MountAsync(gateway, "3", "/v3");
        await guest.MountAsync(gateway, "4.2", "/v4");
        string[] import = ["import", "s3://test/existing", "/in"];

        (await gateway.AskAsync([.. import, "--in-place"])).Succeeded();
        await source.PutAsync("swapped", "new"u8.ToArray(), Token);
        await guest.RunAsync("cd /v3/in; printf edit | dd of=data/large seek=1 conv=notrunc status=none");
        "edit"u8.CopyTo(large.AsSpan(512));
        (await gateway.AskAsync("snapshot", "create", "monday")).Succeeded();
        Assert.Contains("Input/output error", (await guest.TryAsync("cat /v4/in/swapped")).Errors);
        Assert.Contains("s3://test/existing/swapped was imported in place", gateway.Process.Errors);

        var seen = await guest.RunAsync("""
            cd /v4/in; echo friday >report.txt; rm data/large
            cp --reflink=always data/.snapshots/monday/large data/
            for v in 3 4; do
              cd /v$v/in; echo $(ls -A) $(ls .snapshots) $(cat .snapshots/monday/report.txt) $(find . | wc -l)
              diff -q .snapshots/monday/report.txt report.txt >/dev/null || touch .snapshots/monday/x 2>&1 || true
            done
            cp /v3/in/.snapshots/monday/report.txt /v3/in/
            """);
        string[] once =
        [
            "data report.txt swapped monday monday 5",
            "touch: cannot touch '.snapshots/monday/x': Read-only file system",
        ];
        Assert.Equal([.. once, .. once], seen.Split('\n'));
        Assert.Equal("monday\n"u8.ToArray(), await source.GetAsync("report.txt", Token));

        (await gateway.AskAsync(import))
            .EndedWith(ExitStatus.Failed, "/in/data/large: is left as a client made it", "1 entry");
        await source.DeleteAsync(["data/large", "report.txt", "swapped"], Token);
        await gateway.DestroyAsync();
        await gateway.ServeAsync();
        var back = await guest.RunAsync("cd /v3/in; cat report.txt swapped; cp data/large $SHARE");
        Assert.Equal("monday\nnew", back);
        var readBack = await File.ReadAllBytesAsync(guest.Share["large"], Token);
        Assert.True(large.SequenceEqual(readBack));
    }

    [Fact]
    public async Task No_export_writes_over_objects_that_were_imported_in_place()
    {
        var ceph = await shared.GetAsync();
        using var source = new S3Store(ceph.Options("precious"));
        await source.PutAsync("file", "only copy"u8.ToArray(), Token);
        var store = ceph.Arguments("careful");
        await using var gateway = await Gateway.StartAsync(store);
        (await gateway.AskAsync("snapshot", "create", "before")).Succeeded();
        (await gateway.AskAsync("import", "--in-place", "s3://test/precious", "/")).Succeeded();

        foreach (var moment in new string[][] { [], ["--at", "before"] })
        {
            (await gateway.Command(["export", "/", "s3://test/precious", .. moment, .. store]).RunAsync())
                .EndedWith(ExitStatus.Usage, "was imported in place");
        }

        (await gateway.Command(["copy", "s3://test/precious/backup", .. store]).RunAsync())
            .EndedWith(ExitStatus.Failed, "was imported in place");
        Assert.Single(await source.ListAsync("", null, Token).ToListAsync(Token));
    }

    [Fact]
    public async Task A_copy_in_a_directory_still_finds_the_objects_in_place_and_no_run_looks_on_another_server()
    {
        using var scratch = new Scratch();
        var ceph = await shared.GetAsync();
        using var source = new S3Store(ceph.Options("stays"));
        await source.PutAsync("file", "content"u8.ToArray(), Token);
        var store = ceph.Arguments("moves");
        await using var gateway = await Gateway.StartAsync(store);
        string[] import = ["import", "--in-place", "s3://test/stays"];
        (await gateway.AskAsync([.. import, "/"])).Succeeded();
        (await gateway.AskAsync([.. import, "/named", "--source-endpoint", $"{ceph.Endpoint}"])).Succeeded();

        await gateway.Command(["copy", scratch["copy"], .. store]).OutputAsync();

        // A look in the wrong place must not go to AWS.
        await using var other = await MemoryS3Server.StartAsync();
        gateway.Environment["AWS_ENDPOINT_URL"] = $"{other.Endpoint}";
        await gateway.Command("export", "/", scratch["out"], "--store", scratch["copy"]).OutputAsync();
        Assert.Equal("content", await File.ReadAllTextAsync(scratch["out/file"], Token));
        (await gateway.AskAsync([.. import, "/named"])).EndedWith(ExitStatus.Failed, "--source-endpoint again");
    }

    [Fact]
    public async Task A_further_name_whose_first_is_outside_the_import_gets_its_own_data()
    {
        using var scratch = new Scratch();
        await SampleTree.ShellAsync(
            "mkdir -p $1/sub; cd $1; echo top >a; ln a sub/b; echo other >sub/a", scratch["tree"]);
        var store = (await shared.GetAsync()).Arguments("links");
        await using var gateway = await Gateway.StartAsync(store);
        (await gateway.AskAsync("import", scratch["tree"], "/whole")).Succeeded();
        await gateway.Command(["export", "/whole", "s3://test/linked", .. store]).OutputAsync();

        (await gateway.AskAsync("import", "s3://test/linked/sub", "/part", "--headers")).Succeeded();

        using var mount = await Mounted.OnAsync(gateway);
        Assert.Equal("top\n"u8.ToArray(), await mount.ReadAsync("part", "b"));
    }

    [Fact]
    public async Task Keys_that_cannot_be_names_are_reported_and_read_only_credentials_are_enough()
    {
        var ceph = await shared.GetAsync();
        using var source = new PlainObjects(ceph.Options("odd"));
        string[] impossible = ["a//b", "both/inner", new('n', 256), "slash/"];
        foreach (var key in impossible.Concat(["both", "fine + 100%"]))
        {
            await source.PutAsync(key, new byte[] { 1 }, [], Token);
        }

        await ceph.AddUserAsync("reader");
        await ceph.AllowAsync("""
            { "Statement": [{ "Effect": "Allow", "Action": ["s3:ListBucket", "s3:GetObject"],
              "Resource": ["arn:aws:s3:::test", "arn:aws:s3:::test/odd/*"] }] }
            """, "reader");
        await using var gateway = new Gateway([]);
        gateway.Environment["AWS_ACCESS_KEY_ID"] = "reader";
        await gateway.ServeAsync();

        var ending = await gateway.AskAsync(
            "import", "--in-place", "s3://test/odd", "/", "--source-endpoint", ceph.Endpoint.OriginalString);

        ending.EndedWith(ExitStatus.Failed, [.. impossible.Select(key => $"{key}: "), "4 entries"]);
        using var mount = await Mounted.OnAsync(gateway);
        Assert.Equal(["both", "fine + 100%"], await mount.NamesAsync());
        Assert.Equal([1], await mount.ReadAsync("fine + 100%"));
    }
}
