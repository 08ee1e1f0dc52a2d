using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Deployment;

public sealed class RenderedPodTests
{
    [Fact]
    public async Task The_pod_serves_a_mount_unprivileged_with_a_secret_and_a_private_authority()
    {
        await using var network = await Network.StartAsync();
        using var scratch = new Scratch();
        var authority = PrivateAuthority.Create(scratch, IPAddress.Loopback);
        await using var s3 = await MemoryS3Server.StartAsync(
            network: network, certificate: authority.ServerCertificate);
        string[] values =
        [
            $"store.endpoint={s3.Endpoint}", "store.caBundle.existingConfigMap=ca", "credentials.existingSecret=keys",
            "allow={192.0.2.0/24}", "mount.server=192.0.2.1", "config.logFormat=json", Chart.Store,
            "encryption.existingSecret=keys", "capacity=1Gi",
        ];
        var chart = await Chart.RenderAsync(values);
        using var rendered = new RenderedPod(
            chart, chart.Pod, new(RenderedPod.AccessKey) { ["ca.crt"] = authority.Bundle, ["key"] = new('k', 32) });

        await using var pod = network.Enter(rendered.Serve()).Start();
        await pod.UntilPrintedAsync("Serving s3://test/volume");

        using var http = network.Http(
            new($"http://127.0.0.1:{chart.Container.Ports.Single(p => p.Name == "http").ContainerPort}"));
        foreach (var probe in new[] { chart.Container.LivenessProbe, chart.Container.ReadinessProbe })
        {
            (await http.GetAsync(probe.HttpGet.Path, TestContext.Current.CancellationToken)).EnsureSuccessStatusCode();
        }

        var identity = File.ReadAllText($"/proc/{pod.Id}/status");
        Assert.Matches(@"(?s)Name:\snfs-gateway.*Uid:\s65532.*CapBnd:\s0{16}", identity);

        var notes = await network.Enter(Chart.Helm(4, ["install", "--dry-run=client", "files"], values)).OutputAsync();
        var mount = notes.Split('\n').Single(line => line.Contains("sudo mount")).Replace("sudo", "");
        await using var guest = await LinuxGuest.StartAsync(network);
        Assert.Equal(
            "kept", await guest.RunAsync($"{mount}; echo kept >/mnt/file; umount /mnt; {mount}; cat /mnt/file"));

        var test = chart.Hook("test").Spec.Containers.Single();
        var helmTest = network.Enter(new([.. test.Command, .. test.Args])
        {
            Environment = test.Env.ToDictionary(variable => variable.Name, string? (_) => "127.0.0.1"),
        });
        Assert.Contains("answers NFS calls", await helmTest.OutputAsync());
        Assert.Contains(
            "s3://test/volume", await network.Enter(rendered.Exec("status")).OutputAsync());

        await pod.SignalAsync("TERM");
        (await pod.EndAsync()).Succeeded();
        Assert.NotEqual(0, (await helmTest.RunAsync()).Status);
    }

    [Fact]
    public async Task The_pod_knows_a_ticket_s_user_from_a_secret_and_a_config_map_alone()
    {
        Rig.RequireRoot();
        await using var kdc = await Kdc.StartAsync();
        var chart = await Chart.RenderAsync("kerberos.existingSecret=keys", "users.existingConfigMap=people");
        using var rendered = new RenderedPod(
            chart, chart.Pod, new() { ["passwd"] = "alice:x:1000:100:::\n", ["group"] = "team:x:2000:alice\n" });
        var keytab = rendered.Root["etc/nfs-gateway-kerberos/krb5.keytab"];
        File.WriteAllBytes(keytab, File.ReadAllBytes(kdc.ServerKeytab));
        var address = new IPEndPoint(IPAddress.Loopback, Rig.ClaimPort());
        await using var pod = rendered
            .Exec("serve", "--store", "/tmp/store", "--listen", $"{address}", "--http", $"127.0.0.1:{Rig.ClaimPort()}")
            .Start();
        await pod.UntilPrintedAsync("Serving ");

        using var session = await GssSession.StartAsync(address, await kdc.TicketAsync("alice"), GssService.Privacy);
        using var client = await Nfs3Client.ConnectAsync(address) with { Kerberos = session };
        var made = await client.CreateAsync((await client.MountAsync()).Value, "file", new() { Gid = 2000 });

        Assert.Equal((1000u, 2000u), (made.Value.Attributes!.Uid, made.Value.Attributes.Gid));
    }
}
