using System.Net;
using System.Net.Sockets;
using System.Text.RegularExpressions;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Tests.Serving;

public sealed class StartTests(SharedCeph ceph) : IClassFixture<SharedCeph>, IDisposable
{
    private readonly Scratch scratch = new();

    [Fact]
    public async Task With_no_arguments_it_serves_a_directory_store_to_loopback_only()
    {
        await using var network = await Network.StartAsync();
        var environment = Gateway.CleanEnvironment();
        (environment["HOME"], environment["XDG_DATA_HOME"]) = (scratch.Root, null);
        await using var process = network.Enter(new(Gateway.Program, "serve") { Environment = environment }).Start();
        await process.UntilPrintedAsync("vers=3,tcp,nolock,port=2049,mountport=2049 127.0.0.1:/ /mnt");

        var listening = await network.Enter(new("ss", "-Hltn")).OutputAsync();
        Assert.Equal(
            ["127.0.0.1:2049", "127.0.0.1:9049"], Regex.Matches(listening, @"\S+:\d+").Select(m => m.Value).Order());
        Assert.Contains("sudo mount -t nfs 127.0.0.1:/ /mnt", process.Output);
        Assert.True(File.Exists(scratch[".local/share/nfs-gateway/data-store/volume"]));
        var status = await new Launch(Gateway.Program, "status") { Environment = environment }.OutputAsync();
        Assert.Contains("data-store", status);
    }

    [Fact]
    public async Task The_printed_commands_mount_the_volume_once_the_client_is_allowed()
    {
        await using var network = await Network.StartAsync();
        await using var gateway = await Gateway.StartAsync(network, "--advertise", "server", "--allow", "192.0.2.2");
        await using var guest = await LinuxGuest.StartAsync(network);
        await gateway.Process.UntilPrintedAsync("vers=3");
        var commands = Regex.Matches(gateway.Process.Output, "sudo (.*)").Select(m => m.Groups[1].Value).ToList();
        Assert.Equal(2, commands.Count);
        Assert.Contains("access denied", (await guest.TryAsync(commands[1])).Errors);

        await gateway.StopAsync();
        await gateway.ServeAsync("--allow", "192.0.2.0/24");

        foreach (var command in commands)
        {
            Assert.Equal("777", await guest.RunAsync($"{command}; echo x >>/mnt/file; stat -c %a /mnt; umount /mnt"));
        }
    }

    [Theory]
    [InlineData("--store", "s3://missing/volume", "The bucket 'missing' does not exist", "--store")]
    [InlineData("AWS_ACCESS_KEY_ID", "wrong", "does not know the access key", "AWS_ACCESS_KEY_ID")]
    [InlineData("AWS_SECRET_ACCESS_KEY", "wrong", "rejected the secret key", "AWS_SECRET_ACCESS_KEY")]
    [InlineData("AWS_ACCESS_KEY_ID", null, "no usable S3 credentials", "Set AWS_ACCESS_KEY_ID")]
    [InlineData("--endpoint", "http://127.0.0.1:{free}", "Connection refused", "--endpoint")]
    [InlineData("--endpoint", "https://127.0.0.1:{s3}", "TLS with", "--endpoint")]
    [InlineData("--ca-bundle", "/dev/null", "holds no certificate", "--ca-bundle")]
    [InlineData("--listen", "127.0.0.1:{s3}", "already in use", "--listen")]
    [InlineData("--http", "127.0.0.1:{s3}", "already in use", "--http")]
    [InlineData("--listen", "192.0.2.77:2049", "address of this machine", "--listen")]
    [InlineData("--http", "192.0.2.77:9049", "address of this machine", "--http")]
    [InlineData("--data-dir", "/dev/null/data", "cannot be written", "--data-dir")]
    public async Task A_wrong_setting_gives_one_line_and_makes_no_volume(
        string name, string? value, string cause, string fix)
    {
        var s3 = await ceph.GetAsync();
        var prefix = Guid.NewGuid().ToString();
        await using var gateway = new Gateway(s3.Arguments(prefix));
        if (name.StartsWith('-'))
        {
            gateway.Set(name, value!.Replace("{s3}", $"{s3.Endpoint.Port}").Replace("{free}", $"{Rig.ClaimPort()}"));
        }
        else
        {
            gateway.Environment[name] = value;
        }

        (await gateway.Launch().EndAsync()).FailedWith(ExitStatus.Failed, cause, fix);

        using var store = new S3Store(s3.Options(prefix));
        Assert.Null(await store.GetAsync("volume", TestContext.Current.CancellationToken));
    }

    [Theory]
    [InlineData(nameof(S3Fault.IgnoresConditions), "ignores conditional PUT")]
    [InlineData(nameof(S3Fault.RejectsConditions), "rejects conditional PUT")]
    public async Task A_store_without_conditional_put_needs_single_writer(string fault, string cause)
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await s3.SetFaultAsync(Enum.Parse<S3Fault>(fault));
        await using var gateway = new Gateway(s3.Arguments());

        (await gateway.Launch().EndAsync()).FailedWith(ExitStatus.Failed, cause, "--single-writer");

        await gateway.ServeAsync("--single-writer");
        using var mount = await Mounted.OnAsync(gateway);
        await mount.SaveAsync("file", "text");
    }

    [Fact]
    public async Task A_store_that_holds_other_things_is_left_untouched()
    {
        scratch.Write("photos/2020/cat.jpg", "cat");
        var before = Checks.Fingerprint(scratch["photos"]);
        await using var gateway = new Gateway(["--store", scratch["photos"]]);

        (await gateway.Launch().EndAsync()).FailedWith(ExitStatus.Failed, "2020/cat.jpg", "--store");

        Assert.Equal(before, Checks.Fingerprint(scratch["photos"]));
    }

    [Fact]
    public async Task A_data_directory_that_is_in_use_or_of_another_volume_is_left_untouched()
    {
        await using var owner = await Gateway.StartAsync("--data-dir", scratch["data"]);
        await using var intruder = new Gateway(["--data-dir", scratch["data"], "--store", scratch["other"]]);

        (await intruder.Launch().EndAsync()).FailedWith(ExitStatus.Failed, "in use", "Stop that one first");
        (await owner.AskAsync("status")).Succeeded();

        await owner.StopAsync();
        var before = Checks.Fingerprint(scratch.Root);
        (await intruder.Launch().EndAsync()).FailedWith(ExitStatus.Failed, "belongs to volume", "--data-dir");
        Assert.Equal(before, Checks.Fingerprint(scratch.Root));
    }

    [Fact]
    public async Task It_serves_ipv6()
    {
        Assert.SkipUnless(Socket.OSSupportsIPv6, "Needs IPv6.");
        await using var gateway = await Gateway.StartAsync("--listen", $"[{IPAddress.IPv6Loopback}]:{Rig.ClaimPort()}");
        using var mount = await Mounted.OnAsync(gateway);

        await mount.SaveAsync("file", "text");

        await gateway.Process.UntilPrintedAsync("[::1]:/ /mnt");
    }

    public void Dispose() => scratch.Dispose();
}
