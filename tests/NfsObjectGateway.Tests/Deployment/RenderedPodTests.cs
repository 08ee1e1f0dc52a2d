using System.Net;
using System.Runtime.InteropServices;
using k8s.Models;

namespace NfsObjectGateway.Tests.Deployment;

/// <summary>Stands in for the kubelet: it runs the real program from the rendered pod and nothing else.</summary>
public sealed class RenderedPodTests
{
    [Fact]
    public async Task The_pod_serves_a_mount_unprivileged_with_a_secret_and_a_private_authority()
    {
        await using var network = await Network.StartAsync();
        using var root = new Scratch();
        var authority = PrivateAuthority.Create(root, IPAddress.Loopback);
        await using var s3 = await MemoryS3Server.StartAsync(
            network: network, certificate: authority.ServerCertificate);
        string[] values =
        [
            $"store.endpoint={s3.Endpoint}", "store.caBundle.existingConfigMap=ca", "credentials.existingSecret=keys",
            "allow={192.0.2.0/24}", "mount.server=192.0.2.1", "config.logFormat=json", Chart.Store,
            "encryption.existingSecret=keys", "capacity=1Gi",
        ];
        var chart = await Chart.RenderAsync(values);
        var cluster = chart.All<V1ConfigMap>().ToDictionary(map => map.Name(), map => map.Data);
        cluster["ca"] = new Dictionary<string, string> { ["ca.crt"] = authority.Bundle };
        cluster["keys"] = new Dictionary<string, string>
        {
            ["key"] = new('k', 32),
            ["AWS_ACCESS_KEY_ID"] = S3Server.AccessKey,
            ["AWS_SECRET_ACCESS_KEY"] = S3Server.SecretKey,
        };

        await using var pod = network.Enter(Contain(chart, cluster, root, chart.Container.Args)).Start();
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

        var test = chart.All<V1Pod>().Single().Spec.Containers.Single();
        var helmTest = network.Enter(new([.. test.Command, .. test.Args])
        {
            Environment = test.Env.ToDictionary(variable => variable.Name, string? (_) => "127.0.0.1"),
        });
        Assert.Contains("answers NFS calls", await helmTest.OutputAsync());
        Assert.Contains(
            "s3://test/volume", await network.Enter(Contain(chart, cluster, root, ["status"])).OutputAsync());

        await pod.SignalAsync("TERM");
        (await pod.EndAsync()).Succeeded();
        Assert.NotEqual(0, (await helmTest.RunAsync()).Status);
    }

    /// <param name="cluster">The data of each ConfigMap and Secret, by its name.</param>
    private static Launch Contain(
        Chart chart, Dictionary<string, IDictionary<string, string>> cluster, Scratch root, IList<string> arguments)
    {
        foreach (var mount in chart.Container.VolumeMounts)
        {
            var volume = chart.Pod.Volumes.SingleOrDefault(volume => volume.Name == mount.Name);
            if ((volume?.ConfigMap?.Name ?? volume?.Secret?.SecretName) is { } source)
            {
                var items = volume!.ConfigMap?.Items ?? volume.Secret?.Items;
                foreach (var key in items?.Select(item => item.Key) ?? cluster[source].Keys)
                {
                    var name = items?.Single(item => item.Key == key).Path ?? key;
                    root.Write($"{mount.MountPath[1..]}/{name}", cluster[source][key]);
                }
            }
        }

        var variables = chart.Container.Env.Select(variable => variable.ValueFrom?.SecretKeyRef is { } secret
            ? $"{variable.Name}={cluster[secret.Name][secret.Key]}"
            : $"{variable.Name}={variable.Value}");
        var writable = chart.Container.VolumeMounts.Where(mount => mount.ReadOnlyProperty != true);

        // The image has the runtime inside it. The last variable keeps a defect from reaching a cloud's metadata.
        var runtime = Path.GetFullPath(Path.Combine(RuntimeEnvironment.GetRuntimeDirectory(), "../../.."));
        return new(
        [
            Rig.Script("container"), root.Root,
            $"{chart.Pod.SecurityContext.RunAsUser}:{chart.Pod.SecurityContext.RunAsGroup}",
            string.Join(':', writable.Select(mount => mount.MountPath)),
            $"{runtime}=/dotnet:{AppContext.BaseDirectory}=/app",
            .. variables, "DOTNET_ROOT=/dotnet", "AWS_EC2_METADATA_DISABLED=true",
            "/app/nfs-gateway", .. arguments,
        ]);
    }
}
