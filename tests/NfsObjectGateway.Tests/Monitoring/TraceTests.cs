using System.Net;
using System.Text.RegularExpressions;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Testing.Wire;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Tests.Monitoring;

public sealed class TraceTests : IDisposable
{
    private const string Exports = """
        exports:
          - {path: /work, clients: [127.0.0.0/8], access: rw}
          - {path: /data, clients: [127.0.0.0/8]}
        """;

    private static readonly IPAddress OtherHost = IPAddress.Parse("127.0.0.2");
    private static readonly AttributeUpdate Private = new() { Mode = (UnixFileMode)0b110_000_000 };

    private readonly Scratch scratch = new();

    [Fact]
    public async Task A_trace_shows_each_call_with_its_user_path_status_and_time_and_why_it_failed()
    {
        await using var gateway = await Gateway.StartAsync("--config", scratch.Write("a.yaml", Exports));
        using var root = await Nfs3Client.ConnectAsync(gateway.Nfs);
        using var other = await Nfs3Client.ConnectAsync(gateway.Nfs, OtherHost);
        using var v4 = await Nfs4TestClient.ConnectAsync(gateway.Nfs, 1, "a");
        var work = (await root.MountAsync("/work")).Value;
        var alice = root.As(1000, 100);
        await using var all = await TraceAsync(gateway);
        await using var errors = await TraceAsync(gateway, "--errors", "--client", "127.0.0.1");

        var file = (await alice.CreateAsync(work, "a\e[2J\u202e", Private)).Value.Handle;
        await alice.WriteAsync(file, 0, new byte[2048]);
        await all.UntilPrintedAsync("WRITE");
        await alice.RenameAsync(work, "a\e[2J\u202e", work, "b");
        await other.MountAsync("/secret");
        await root.ReadAsync(file, 0, 10);
        await root.As(1001, 100).AccessAsync(file, 0x3F);
        await v4.SendAsync(Ops.PutRootFh, Ops.Lookup("data"), Ops.MkDir("new"));
        await Task.WhenAll(all.UntilPrintedAsync("v4.1 CREATE"), errors.UntilPrintedAsync("v4.1 CREATE"));
        await alice.RemoveAsync(work, "b");
        await alice.GetAttrAsync(file);
        await Task.WhenAll(all.UntilPrintedAsync("stale"), errors.UntilPrintedAsync("stale"));

        string[] failures =
        [
            "127.0.0.1 uid 65534 v3 READ /work/b: access in TIME: the file has mode 600 and owner 1000:100; "
                + "the user's groups are 65534; 'squash' made user 0 into 65534",
            "127.0.0.1 uid 1001 v3 ACCESS /work/b: ok in TIME: no right to read or write: the file has mode 600 and "
                + "owner 1000:100; the user's groups are 100",
            "127.0.0.1 uid 65534 v4.1 CREATE /data: rofs in TIME: the export has 'access: ro'",
            "127.0.0.1 uid 1000 v3 GETATTR /work/b: stale in TIME: the file has been deleted, or a restore went back "
                + "to before it was made",
        ];
        Assert.Equal(failures, Lines(errors));
        Assert.Subset(
            Lines(all).ToHashSet(),
            new HashSet<string>(failures)
            {
                @"127.0.0.1 uid 1000 v3 CREATE /work/a\x1b[2J\u202e: ok in TIME",
                @"127.0.0.1 uid 1000 v3 WRITE /work/a\x1b[2J\u202e (2 KiB): ok in TIME",
                @"127.0.0.1 uid 1000 v3 RENAME /work/a\x1b[2J\u202e -> /work/b: ok in TIME",
                "127.0.0.2 uid 0 v3 MOUNT /secret: access in TIME: " + RefusalLog.NotExported,
                "127.0.0.1 uid 65534 v4.1 LOOKUP /data: ok in TIME",
            });
        Assert.DoesNotMatch("SEQUENCE|PUTROOTFH", all.Output);
    }

    [Fact]
    public async Task A_trace_that_nobody_reads_holds_up_no_call_and_one_whose_pipe_closes_ends()
    {
        await using var gateway = await Gateway.StartAsync();
        using var mount = await Mounted.OnAsync(gateway);
        await using var frozen = await TraceAsync(gateway);
        await frozen.SignalAsync("STOP");

        await Task.WhenAll(Enumerable.Range(0, 8).Select(async _ =>
        {
            for (var call = 0; call < 5000; call++)
            {
                Assert.Equal(NfsStatus.Ok, (await mount.Client.GetAttrAsync(mount.Root)).Status);
            }
        }));
        await frozen.SignalAsync("CONT");
        await frozen.UntilPrintedAsync("calls came too fast to be shown");

        using var busy = new BusyReader(mount, await mount.SaveAsync("file", "text"));
        var first = await gateway.Command("trace", "--json", "--data-dir", gateway.DataDirectory)
            .Under("bash", "-o", "pipefail", "-c", "\"$@\" | head -1", "bash")
            .OutputAsync();
        Assert.Matches("\"operation\":\"READ\",\"status\":\"ok\".*\"path\":\"/file\"", first);
    }

    [Fact]
    public async Task The_debug_level_logs_the_calls_that_fail_but_no_missing_names()
    {
        await using var gateway = await Gateway.StartAsync("--log-level", "debug");
        using var mount = await Mounted.OnAsync(gateway);
        await mount.Client.CreateAsync(mount.Root, "file", Private);

        await mount.Client.LookupAsync(mount.Root, "missing");
        await mount.Client.As(7, 7).CreateAsync(mount.Root, "file", new() { Size = 0 }, guarded: false);

        await gateway.Process.UntilPrintedAsync("debug   127.0.0.1 uid 7 v3 CREATE /file: access");
        Assert.Contains("in it the file has mode 600 and owner 0:0", gateway.Process.Errors);
        Assert.DoesNotContain("missing", gateway.Process.Errors);
    }

    [Fact]
    public async Task A_refused_rename_or_link_is_explained_with_both_directories()
    {
        await using var gateway = await Gateway.StartAsync();
        using var mount = await Mounted.OnAsync(gateway);
        var closed = (await mount.Client.MkDirAsync(mount.Root, "closed", Private)).Value.Handle;
        var user = mount.Client.As(7, 7);
        var file = (await user.CreateAsync(mount.Root, "file", Private)).Value.Handle;
        await using var errors = await TraceAsync(gateway, "--errors");

        await user.RenameAsync(mount.Root, "file", closed, "moved");
        await user.LinkAsync(file, closed, "linked");

        await errors.UntilPrintedAsync("LINK");
        const string Both =
            "the file has mode 600 and owner 7:7; at the new name the directory has mode 600 and owner 0";
        Assert.Equal([true, true], Lines(errors).Select(line => line.Contains(Both)));
    }

    public void Dispose() => scratch.Dispose();

    private static async Task<ChildProcess> TraceAsync(Gateway gateway, params string[] flags)
    {
        var trace = gateway.Command(["trace", "--data-dir", gateway.DataDirectory, .. flags]).Start();
        await trace.UntilPrintedAsync("Tracing.");
        return trace;
    }

    private static string[] Lines(ChildProcess trace) =>
    [
        .. Regex.Matches(trace.Output, @"^\d\d:\d\d:\d\d\.\d{3}Z (.*)$", RegexOptions.Multiline)
            .Select(line => Regex.Replace(line.Groups[1].Value, @"\d+\.\d\d ms", "TIME")),
    ];
}
