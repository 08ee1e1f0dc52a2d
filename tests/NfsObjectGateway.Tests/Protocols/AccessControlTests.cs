using System.Net;
using System.Security.Cryptography.X509Certificates;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Protocols;

/// <summary>Exports, TLS and limits as the real program reads them from its configuration.</summary>
public sealed class AccessControlTests : IDisposable
{
    /// <summary>Asks for TLS, shakes hands through Python, and prints how a GETATTR of a handle went.</summary>
    private const string TlsClient = """
        import socket, ssl, struct, sys
        port, handle, authority, version, *identity = sys.argv[1:]
        def call(stream, procedure, flavor, arguments=b""):
            body = struct.pack(">10I", 1, 0, 2, 100003, 3, procedure, flavor, 0, 0, 0) + arguments
            stream.sendall(struct.pack(">I", len(body) | 1 << 31) + body)
            return stream.recv(4096)
        plain = socket.create_connection(("127.0.0.1", int(port)))
        assert b"STARTTLS" in call(plain, 0, 7)
        context = ssl.create_default_context(cafile=authority)
        context.verify_flags = ssl.VERIFY_DEFAULT
        context.maximum_version = ssl.TLSVersion[version]
        context.set_alpn_protocols(["sunrpc"])
        if identity:
            context.load_cert_chain(*identity)
        try:
            secure = context.wrap_socket(plain, server_hostname="127.0.0.1")
            reply = call(secure, 1, 0, struct.pack(">I", len(handle) // 2) + bytes.fromhex(handle))
            print(secure.version(), secure.selected_alpn_protocol(), "status", struct.unpack(">I", reply[28:32])[0])
        except (OSError, struct.error):
            print("refused")
        """;

    private const string Served = "TLSv1.3 sunrpc status 0\n";
    private const string Refused = "refused\n";

    private static readonly IPAddress Team = IPAddress.Parse("127.0.0.2");

    private readonly Scratch scratch = new();

    public void Dispose() => scratch.Dispose();

    [Fact]
    public async Task Exports_reload_without_a_restart_and_a_bad_edit_leaves_the_old_rules()
    {
        var file = scratch.Write("config.yaml", "exports: [{path: /a/, clients: 127.0.0.2}]");
        await using var gateway = await Gateway.StartAsync("--config", file);
        using var local = await Nfs3Client.ConnectAsync(gateway.Nfs);
        using var team = await Nfs3Client.ConnectAsync(gateway.Nfs, Team);
        var top = (await team.MountAsync("/a")).Value;
        Assert.Equal(NfsStatus.Access, (await local.MountAsync()).Status);
        Assert.Equal(NfsStatus.RoFs, (await team.CreateAsync(top, "file")).Status);

        scratch.Write("config.yaml", "exports:\n- Path: /a\n  clients: [127.0.0.2]\n  access: RW\n  anonymous_uid: 9");
        await Rig.UntilAsync(
            "it was writable", async () => (await team.CreateAsync(top, "file")).Status == NfsStatus.Ok);

        scratch.Write("config.yaml", "exports:\n- path: /a\n  clients: [127.0.0.9]\n  acess: ro");
        await gateway.Process.UntilPrintedAsync("line 4: 'acess' is not a valid exports setting");
        Assert.Equal(9u, (await team.CreateAsync(top, "more")).Value.Attributes!.Uid);
    }

    [Theory]
    [InlineData("exports: [{path: /a}]", "each export has a path and clients")]
    [InlineData("exports: /a", "each export has a path and clients")]
    [InlineData("exports: [{path: /a/../b, clients: 10.0.0.1}]", "without . or ..")]
    [InlineData("exports: [{path: /a, clients: 10.0.0.1, squash: some}]", "none, root, all")]
    [InlineData("exports: [{path: /a, clients: [10.0.0.1, 10.0.0.1/32]}]", "twice")]
    [InlineData("exports: [{path: /a, clients: 10.0.0.1, require-tls: yes}]", "requires TLS, which is off")]
    [InlineData("tls-cert: config.yaml", "both tls-cert and tls-key")]
    [InlineData("{tls-cert: config.yaml, tls-key: config.yaml}", "Cannot use")]
    public async Task A_wrong_rule_is_refused_with_the_reason(string config, string reason)
    {
        var check = new Launch(Gateway.Program, "config", "check", scratch.Write("config.yaml", config));

        var ending = await (check with { Environment = Gateway.CleanEnvironment() }).RunAsync();

        Assert.NotEqual(0, ending.Status);
        Assert.Contains(reason, ending.Errors);
    }

    [Fact]
    public async Task Tls_is_version_1_3_checks_clients_and_follows_a_rotation()
    {
        Rig.Require("python3");
        var (first, second, clients) = (Issue("first"), Issue("second"), Issue("clients"));
        Install(first);
        var file = scratch.Write("config.yaml", $$"""
            tls-cert: server.crt
            tls-key: server.key
            tls-client-ca: {{clients.Authority}}
            exports: [{path: /, clients: 127.0.0.1, require-tls: true}]
            """);
        await using var gateway = await Gateway.StartAsync("--config", file);
        using var plain = await Nfs3Client.ConnectAsync(gateway.Nfs);
        var root = (await plain.MountAsync()).Value;
        Task<string> AskAsync(Identity trusted, Identity? own, string version = "TLSv1_3") => new Launch(
        [
            "python3", "-c", TlsClient, $"{gateway.Nfs.Port}", $"{root}", trusted.Authority, version,
            .. own is null ? Array.Empty<string>() : [own.Certificate, own.Key],
        ]).OutputAsync();

        Assert.Equal(NfsStatus.Access, (await plain.GetAttrAsync(root)).Status);
        Assert.Equal(Served, await AskAsync(first, clients));
        Assert.Equal(Refused, await AskAsync(first, clients, "TLSv1_2"));
        Assert.Equal(Refused, await AskAsync(first, null));
        Assert.Equal(Refused, await AskAsync(first, second));

        // Half of a rotation changes nothing.
        Install(second with { Key = first.Key });
        Assert.Equal(Served, await AskAsync(first, clients));
        Install(second);
        Assert.Equal(Served, await AskAsync(second, clients));
        Assert.Equal(Refused, await AskAsync(first, clients));
    }

    [Fact]
    public async Task Under_a_memory_cap_a_thousand_connections_that_flood_or_stall_starve_nobody()
    {
        // The runtime ends the process if its heap passes this.
        await using var gateway = new Gateway(["--memory", "256MiB"]);
        gateway.Environment["DOTNET_GCHeapHardLimit"] = $"{256 << 20:x}";
        await gateway.ServeAsync();
        using var honest = await Nfs3Client.ConnectAsync(gateway.Nfs);
        var (root, content) = ((await honest.MountAsync()).Value, new byte[1 << 20]);
        Random.Shared.NextBytes(content);
        var file = await honest.WriteFileAsync(root, "file", content);
        var read = RawSocket.Fragment(RawSocket.Call(Proc3.Read, file, 0UL, 1 << 20));
        byte[] neverRead = [.. Enumerable.Repeat(read, 50).SelectMany(call => call)];
        var neverEnded = RawSocket.Fragment(RawSocket.Call(Proc3.Write, file, 0UL, 1 << 20, 0, content))[..20_000];

        var hostile = Enumerable.Range(0, 1000).Select(_ => new RawSocket(gateway.Nfs, Team)).ToList();
        try
        {
            await Task.WhenAll(hostile.Select((socket, i) => socket.SendAsync(i % 2 == 0 ? neverRead : neverEnded)));
            await Rig.UntilAsync("all were in", async () => await gateway.MetricAsync("nfsgw_connections") == 1001);
            for (var round = 0; round < 20; round++)
            {
                Assert.Equal(
                    content, await honest.ReadFileAsync(await honest.WriteFileAsync(root, $"{round}", content)));
            }

            Assert.Equal(1001, await gateway.MetricAsync("nfsgw_connections"));
        }
        finally
        {
            hostile.ForEach(socket => socket.Dispose());
        }

        Assert.Equal(0, (await gateway.StopAsync()).Status);
    }

    private Identity Issue(string name)
    {
        var authority = PrivateAuthority.Create(scratch, IPAddress.Loopback);
        using var issued = X509CertificateLoader.LoadPkcs12FromFile(
            authority.ServerCertificate, null, X509KeyStorageFlags.Exportable);
        using var key = issued.GetECDsaPrivateKey()!;
        return new(
            scratch.Write($"{name}.ca", authority.Bundle),
            scratch.Write($"{name}.crt", issued.ExportCertificatePem()),
            scratch.Write($"{name}.key", key.ExportPkcs8PrivateKeyPem()));
    }

    private void Install(Identity identity)
    {
        File.Copy(identity.Certificate, scratch["server.crt"], overwrite: true);
        File.Copy(identity.Key, scratch["server.key"], overwrite: true);
    }

    private sealed record Identity(string Authority, string Certificate, string Key);
}
