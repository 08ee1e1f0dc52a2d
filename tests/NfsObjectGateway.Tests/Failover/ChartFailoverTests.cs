using k8s.Models;
using NfsObjectGateway.Tests.Deployment;

namespace NfsObjectGateway.Tests.Failover;

[Collection<Leases>]
public sealed class ChartFailoverTests
{
    private static readonly string[] Values =
        ["highAvailability.enabled=true", "durability=bucket", "readReplicas.count=2", "credentials.existingSecret=rw"];

    [Fact]
    public async Task The_rendered_pods_move_the_service_and_a_replica_follows_them()
    {
        Rig.RequireRoot();
        await using var s3 = await MemoryS3Server.StartAsync();
        var chart = await Chart.RenderAsync([.. Values, $"store.endpoint={s3.Endpoint}"]);
        await using var api = new KubernetesApi(chart);
        await api.StartAsync();
        var name = chart.StatefulSet.Name();

        await using var first = new Pod(chart, chart.Pod, api, $"{name}-0");
        await first.UntilReadyAsync();
        await using var second = new Pod(chart, chart.Pod, api, $"{name}-1");
        await using var replica = new Pod(chart, chart.All<V1Deployment>().Single().Spec.Template.Spec, api, "read");
        await Task.WhenAll(second.UntilReadyAsync(), replica.UntilReadyAsync());
        Assert.StartsWith("Read-only", await replica.Rendered.Exec("status").OutputAsync());
        await UntilPointsAtAsync(api, "10.1.0.0");

        api.IsDown = true;
        await first.Process.SignalAsync("KILL");
        await second.Process.UntilPrintedAsync($"Cannot point the Service {name} here");
        api.IsDown = false;
        var slice = await UntilPointsAtAsync(api, "10.1.0.1");

        Assert.Equal(
            (name, "uid-service"), (slice.GetLabel("kubernetes.io/service-name"), slice.OwnerReferences()[0].Uid));
        Assert.Equal(("IPv4", "node-1"), (slice.AddressType, slice.Endpoints[0].NodeName));
        Assert.Equal([("nfs", 2049)], slice.Ports.Select(port => (port.Name, port.Port!.Value)));

        // As if a request of the old pod had landed late.
        api.Slice = null;
        await UntilPointsAtAsync(api, "10.1.0.1");
    }

    [Theory]
    [InlineData(3)]
    [InlineData(4)]
    public async Task The_two_pods_are_kept_apart_and_replicas_have_their_own_service_and_key(int helm)
    {
        var chart = await Chart.RenderAsync(helm, [Chart.Store, .. Values, "readReplicas.existingSecret=ro"]);

        var (writers, readers) = (chart.StatefulSet.Spec, chart.All<V1Deployment>().Single().Spec);
        var apart = chart.Pod.Affinity.PodAntiAffinity.RequiredDuringSchedulingIgnoredDuringExecution.Single();
        Assert.Equal((2, 2, "kubernetes.io/hostname"), (writers.Replicas, readers.Replicas, apart.TopologyKey));
        Assert.Equal(writers.Selector.MatchLabels, apart.LabelSelector.MatchLabels);
        Assert.Equal(
            writers.Selector.MatchLabels, chart.All<V1PodDisruptionBudget>().Single().Spec.Selector.MatchLabels);
        Assert.True(chart.Pod.AutomountServiceAccountToken);
        Assert.Equal(chart.Pod.ServiceAccountName, chart.All<V1RoleBinding>().Single().Subjects.Single().Name);

        var services = chart.All<V1Service>().ToDictionary(
            service => service.Name()[chart.StatefulSet.Name().Length..]);
        Assert.Null(services[""].Spec.Selector);
        Assert.Equal(readers.Selector.MatchLabels, services["-read"].Spec.Selector);
        Assert.All(services["-http"].Spec.Selector, label => Assert.Contains(label, readers.Template.Metadata.Labels));
        Assert.Equal("ro", readers.Template.Spec.Containers[0].Env[^1].ValueFrom.SecretKeyRef.Name);
    }

    [Fact]
    public async Task The_example_of_a_tree_renders_valid_referrals()
    {
        Rig.RequireRoot();
        var chart = await Chart.RenderAsync(
            4, [], "--values", Path.Combine(Chart.Folder, "examples", "tree-root.yaml"));
        using var pod = new RenderedPod(chart, chart.Pod, []);

        Assert.Contains("- /teams/b=10.96.0.52:/", await pod.Exec("config", "check").OutputAsync());
    }

    private static async Task<V1EndpointSlice> UntilPointsAtAsync(KubernetesApi api, string address)
    {
        await Rig.UntilAsync(
            $"the Service pointed at {address}", () => api.Slice?.Endpoints.Single().Addresses[0] == address);
        return api.Slice!;
    }

    /// <summary>These pods share this host's network, so each gets ports of its own.</summary>
    private sealed class Pod : IAsyncDisposable
    {
        private readonly int port = Rig.ClaimPort();

        public Pod(Chart chart, V1PodSpec spec, KubernetesApi api, string name)
        {
            Rendered = new(chart, spec, RenderedPod.AccessKey);
            Rendered.Variables.AddRange($"NFSGW_LISTEN=127.0.0.1:{port + 1}", $"NFSGW_HTTP=127.0.0.1:{port}");
            api.Admit(Rendered, name);
            Process = Rendered.Serve().Start();
        }

        public RenderedPod Rendered { get; }

        public ChildProcess Process { get; }

        public async Task UntilReadyAsync()
        {
            using var http = Network.Loopback.Http(new($"http://127.0.0.1:{port}"));
            await Process.UntilAsync(
                "it was ready", () => Rig.AnswersAsync(http, Rendered.Container.ReadinessProbe.HttpGet.Path));
        }

        public async ValueTask DisposeAsync()
        {
            await Process.DisposeAsync();
            Rendered.Dispose();
        }
    }
}
