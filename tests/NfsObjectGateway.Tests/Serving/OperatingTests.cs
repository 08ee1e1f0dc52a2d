using System.Net;
using System.Net.Sockets;
using System.Security.Cryptography;
using System.Text.Json.Nodes;
using NfsObjectGateway.Control;

namespace NfsObjectGateway.Tests.Serving;

/// <summary>The commands, routes and logs of a running gateway.</summary>
public sealed class OperatingTests
{
    private static CancellationToken Token => TestContext.Current.CancellationToken;

    [Fact]
    public async Task Status_and_drain_say_safe_only_when_the_bucket_alone_holds_everything()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        using var mount = await Mounted.OnAsync(gateway);
        await s3.SetFaultAsync(S3Fault.Busy);
        await mount.WriteUnstableAsync("dirty", new byte[3 << 20]);

        await using var drain = gateway.Command("drain", "--data-dir", gateway.DataDirectory).Start();
        await drain.UntilPrintedAsync("3 MiB left to upload. http");
        var behind = JsonNode.Parse((await gateway.AskAsync("status", "--json")).Succeeded().Output)!;
        Assert.False((bool)behind["safe"]!);
        Assert.InRange((long)behind["pendingBytes"]!, 3 << 20, 4 << 20);
        Assert.True((double)behind["pendingAgeSeconds"]! > 0);
        Assert.Matches(
            "^Behind: 3 MiB.*\n +Problem +The store is failing.*503", (await gateway.AskAsync("status")).Output);
        var impatient = await gateway.AskAsync("drain", "--timeout", "1s");
        Assert.Equal((1, ""), (impatient.Status, impatient.Output));
        Assert.Contains("does not hold everything after 1s", impatient.Errors);
        Assert.False(drain.HasExited);

        await s3.SetFaultAsync(S3Fault.None);
        Assert.Equal("The bucket holds everything.\n", (await drain.EndAsync()).Succeeded().Output);
        Assert.Matches(@"(?s)^Safe.*Clients +127\.0\.0\.1 v3", (await gateway.AskAsync("status")).Output);

        await gateway.DestroyAsync();
        await gateway.ServeAsync();
        using var restored = await Mounted.OnAsync(gateway);
        Assert.Equal(new byte[3 << 20], await restored.ReadAsync("dirty"));
    }

    [Fact]
    public async Task A_drain_fails_if_the_gateway_dies_or_is_not_running()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        using var mount = await Mounted.OnAsync(gateway);
        await s3.SetFaultAsync(S3Fault.Busy);
        await mount.MakeDirectoryAsync("pending");
        await using var drain = gateway.Command("drain", "--data-dir", gateway.DataDirectory).Start();
        await drain.UntilPrintedAsync("left to upload");

        await gateway.KillAsync();

        Assert.Equal(1, (await drain.EndAsync()).Status);
        Assert.Contains("stopped before 'drain' was done", drain.Errors);
        (await gateway.AskAsync("drain")).FailedWith(ExitStatus.Failed, "No gateway is serving", "--data-dir");
    }

    [Fact]
    public async Task The_control_socket_is_private_works_in_a_deep_directory_and_survives_nonsense()
    {
        using var scratch = new Scratch();
        await using var gateway = await Gateway.StartAsync("--data-dir", scratch[new string('d', 150)]);
        var path = ControlSocket.PathIn(gateway.DataDirectory);
        Assert.Equal(UnixFileMode.UserRead | UnixFileMode.UserWrite, new FileInfo(path).UnixFileMode);

        foreach (var request in new[] { "nonsense", "null", "{}", """{"command":"fly","arguments":{}}""" })
        {
            using var socket = ControlSocket.Open(gateway.DataDirectory, (s, address) => s.Connect(address));
            socket.Send(System.Text.Encoding.UTF8.GetBytes(request + "\n"));
            using var replies = new StreamReader(new NetworkStream(socket));
            var last = (await replies.ReadToEndAsync(Token)).TrimEnd().Split('\n')[^1];
            Assert.Matches("not one line of JSON|has no command 'fly'", (string)JsonNode.Parse(last)!["error"]!);
        }

        (await gateway.AskAsync("drain")).Succeeded();
    }

    [Fact]
    public async Task Http_is_read_only()
    {
        await using var gateway = await Gateway.StartAsync();

        foreach (var route in new[] { "/", "/status.json", "/metrics", "/healthz", "/readyz" })
        {
            Assert.Equal(HttpStatusCode.OK, (await gateway.Http.GetAsync(route, Token)).StatusCode);
            Assert.Equal(
                HttpStatusCode.MethodNotAllowed, (await gateway.Http.PostAsync(route, null, Token)).StatusCode);
        }

        Assert.Equal(HttpStatusCode.NotFound, (await gateway.Http.GetAsync("/drain", Token)).StatusCode);
    }

    [Fact]
    public async Task The_log_is_quiet_while_all_is_well()
    {
        await using var gateway = await Gateway.StartAsync();
        await gateway.Process.UntilPrintedAsync("Serving");
        var atStart = gateway.Process.Errors;
        using var mount = await Mounted.OnAsync(gateway);

        await mount.SaveAsync("file", "text");
        await mount.Client.LookupAsync(mount.Root, "missing");
        await gateway.MetricAsync("nfsgw_ready");

        var rest = (await gateway.StopAsync()).Errors[atStart.Length..];
        Assert.Matches(@"^(\S+ info +Stopping.*\n)*\d{4}-\S+Z info +Stopped[^\n]*\n$", rest);
    }

    [Fact]
    public async Task Json_logs_are_all_json_and_nothing_shows_a_secret()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = new Gateway([.. s3.Arguments(), "--log-format", "json"]);
        gateway.Environment["AWS_SESSION_TOKEN"] = "sessiontoken";
        await gateway.ServeAsync();
        using var mount = await Mounted.OnAsync(gateway);
        await s3.SetFaultAsync(S3Fault.Denied);
        _ = mount.CommitAsync(await mount.WriteUnstableAsync("file", RandomNumberGenerator.GetBytes(1 << 20)));
        await gateway.Process.UntilPrintedAsync("AccessDenied");
        var pages = await gateway.Http.GetStringAsync("/status.json", Token) + await gateway.Http.GetStringAsync(
            "/metrics", Token);

        var killed = await gateway.KillAsync();
        var refused = await gateway.Launch().EndAsync();

        var lines = (killed.Output + killed.Errors + refused.Output + refused.Errors).TrimEnd().Split('\n');
        Assert.All(lines, line => Assert.NotNull(JsonNode.Parse(line)!["Timestamp"]));
        Assert.Equal("Error", (string)JsonNode.Parse(lines[^1])!["LogLevel"]!);
        Assert.DoesNotMatch($"{S3Server.SecretKey}|sessiontoken|Signature", string.Concat(lines) + pages);
    }
}
