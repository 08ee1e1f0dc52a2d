using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text.RegularExpressions;
using k8s;
using k8s.Models;

namespace NfsObjectGateway.Tests.Deployment;

public sealed class ChartTests
{
    private static readonly string[] Everything =
    [
        Chart.Store, "store.region=eu-west-1", "store.caBundle.existingSecret=ca", "credentials.existingSecret=keys",
        "serviceAccount.annotations.role=files", "portmapper=true", "config.lease=20s", "allow={10.0.0.7,fd00::/8}",
        "persistence.storageClass=fast", "service.type=LoadBalancer", "service.clusterIP=10.96.0.9",
        "service.annotations.a=b", "service.loadBalancerSourceRanges={10.0.0.0/8}", "storageClass.enabled=true",
        "staticVolume.enabled=true", "networkPolicy.enabled=true", "serviceMonitor.enabled=true",
        "serviceMonitor.labels.release=prometheus", "prometheusRule.enabled=true", "dashboard.enabled=true",
        "imagePullSecrets[0].name=pull", "extraArgs={--take-over}", "extraEnv[0].name=A", "extraEnv[0].value=b",
        "extraVolumes[0].name=x", "extraVolumes[0].secret.secretName=x", "extraVolumeMounts[0].name=x",
        "extraVolumeMounts[0].mountPath=/x", "podLabels.a=b", "podAnnotations.a=b", "priorityClassName=high",
        "nodeSelector.disk=ssd", "tolerations[0].operator=Exists", "resources.limits.cpu=2",
    ];

    [Theory]
    [InlineData(3)]
    [InlineData(4)]
    public async Task It_lints_and_renders_with_one_value_and_with_every_option(int helm)
    {
        foreach (var (values, objects) in new[] { ([Chart.Store], 8), (Everything, 15) })
        {
            await Chart.Helm(helm, ["lint", "--strict"], values).OutputAsync();
            var chart = await Chart.RenderAsync(helm, values);

            Assert.Equal(objects, chart.Objects.DistinctBy(each => (each.Kind, each.Name())).Count());
            Assert.Equal(
                chart.Container.VolumeMounts.Select(mount => mount.Name).Order(),
                chart.Pod.Volumes.Select(volume => volume.Name).Append("data").Order());
        }

        Assert.Contains("--set store.url=s3://BUCKET/PREFIX", (await Chart.Helm(helm, ["template"]).RunAsync()).Errors);
    }

    [Fact]
    public async Task Each_alert_links_to_its_runbook_where_the_docs_are()
    {
        string[] values =
        [
            Chart.Store, "serviceMonitor.enabled=true", "prometheusRule.enabled=true",
            "prometheusRule.docsUrl=https://wiki.example.com/nfs/",
        ];

        var rendered = await Chart.Helm(4, ["template"], values).OutputAsync();

        Assert.Equal(
            Regex.Matches(rendered, @"alert: (\w+)").Select(alert => alert.Groups[1].Value.ToLowerInvariant()),
            Regex.Matches(rendered, @"runbook_url: https://wiki.example.com/nfs/monitoring.md#(\w+)")
                .Select(link => link.Groups[1].Value));
        Assert.Contains("runbook_url", rendered);
    }

    [Theory]
    [InlineData("store.url=bucket", "url")]
    [InlineData("durabilty=disk", "durabilty")]
    [InlineData("durability=never", "durability")]
    [InlineData("persistence.enabled=false", "needs durability=bucket")]
    [InlineData("highAvailability.enabled=true", "highAvailability needs durability=bucket")]
    [InlineData("cacheSize=17Gi", "80% of persistence.size")]
    [InlineData("memory=128Mi", "256Mi or more")]
    [InlineData("resources.limits.memory=1Gi", "Set memory")]
    [InlineData("config.Data_Dir=/tmp", "is set by the chart")]
    [InlineData("config.secret-access-key=x", "is set by the chart")]
    [InlineData("staticVolume.enabled=true,staticVolume.csi=false", "needs service.clusterIP")]
    [InlineData("store.caBundle.existingSecret=a,store.caBundle.existingConfigMap=b", "only one")]
    [InlineData("prometheusRule.enabled=true", "needs serviceMonitor.enabled")]
    [InlineData("service.type=LoadBalancer", "Set service.loadBalancerSourceRanges")]
    [InlineData("service.type=LoadBalancer,service.loadBalancerSourceRanges={0.0.0.0/0}", "the Internet root")]
    [InlineData("allowOnlyNodes=true", "needs a cluster")]
    [InlineData("csi.enabled=true,serviceAccount.create=false", "Set serviceAccount.name")]
    [InlineData("csi.enabled=true,exports[0].path=/csi,exports[0].clients={::1}", "Add an export")]
    [InlineData("storageClass.enabled=true,exports[0].path=/a,exports[0].clients={::1}", "access: rw")]
    [InlineData("exports[0].path=/a,exports[0].clients={::1},exports[0].security={krb5p}", "needs kerberos")]
    public async Task A_wrong_value_is_refused_with_the_reason(string value, string expected)
    {
        var ending = await Chart.Helm(4, ["template"], Chart.Store, value).RunAsync();

        Assert.NotEqual(0, ending.Status);
        Assert.Contains(expected, ending.Errors);
    }

    [Fact]
    public async Task The_pod_is_restricted_and_has_the_memory_that_the_gateway_is_told()
    {
        var chart = await Chart.RenderAsync("memory=2Gi");

        var (security, resources) = (chart.Container.SecurityContext, chart.Container.Resources);
        Assert.True(chart.Pod.SecurityContext.RunAsNonRoot);
        Assert.Equal((true, false), (security.ReadOnlyRootFilesystem, security.AllowPrivilegeEscalation));
        Assert.Equal(["ALL"], security.Capabilities.Drop);
        Assert.Equal(
            [2L << 30, 2L << 30], new[] { resources.Requests, resources.Limits }.Select(r => r["memory"].ToInt64()));
        Assert.Contains("\nmemory: 2Gi\n", chart.All<V1ConfigMap>().Single().Data["config.yaml"]);
        Assert.Equal(
            ["/healthz", "/healthz", "/readyz"],
            new[] { chart.Container.StartupProbe, chart.Container.LivenessProbe, chart.Container.ReadinessProbe }
                .Select(probe => probe.HttpGet.Path));
    }

    [Fact]
    public async Task A_change_of_settings_restarts_the_pod_and_leaves_the_service_and_the_disk_alone()
    {
        var (before, after) = (await Chart.RenderAsync(), await Chart.RenderAsync("config.lease=20s"));

        static string Lasting(Chart chart) => KubernetesYaml.Serialize(new object[]
        {
            chart.All<V1Service>(), chart.StatefulSet.Spec.Selector, chart.StatefulSet.Spec.VolumeClaimTemplates,
        });

        Assert.NotEqual(
            before.StatefulSet.Spec.Template.Metadata.Annotations,
            after.StatefulSet.Spec.Template.Metadata.Annotations);
        Assert.Equal(Lasting(before), Lasting(after));
    }

    [Fact]
    public async Task Exports_replace_allow_and_change_without_a_restart_and_tls_comes_from_secrets()
    {
        Rig.RequireRoot();
        string[] values =
        [
            "tls.existingSecret=a", "tls.clientCaSecret=b", "networkPolicy.enabled=true", "exports[0].path=/team",
            "exports[0].clients={10.0.1.0/24}",
        ];
        var (chart, edited) =
            (await Chart.RenderAsync(values), await Chart.RenderAsync([.. values, "exports[0].require-tls=true"]));
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        using var certificate = new CertificateRequest("CN=files", key, HashAlgorithmName.SHA256)
            .CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));
        using var pod = new RenderedPod(edited, edited.Pod, new()
        {
            ["tls.crt"] = certificate.ExportCertificatePem(),
            ["tls.key"] = key.ExportPkcs8PrivateKeyPem(),
            ["ca.crt"] = certificate.ExportCertificatePem(),
        });

        Assert.Matches(
            "(?s)allow: \\[].*/team.*require-tls: true.*tls-client-ca",
            await pod.Exec("config", "check").OutputAsync());
        Assert.Equal(KubernetesYaml.Serialize(chart.StatefulSet), KubernetesYaml.Serialize(edited.StatefulSet));
        Assert.Equal(
            "10.0.1.0/24", chart.All<V1NetworkPolicy>().Single().Spec.Ingress[0].FromProperty[^1].IpBlock.Cidr);
    }

    [Fact]
    public async Task Each_gateway_gets_the_keytab_and_the_users()
    {
        var chart = await Chart.RenderAsync(
            "kerberos.existingSecret=keys", "kerberos.key=nfs", "users.existingConfigMap=people",
            "readReplicas.count=1");

        foreach (var pod in new[] { chart.Pod, chart.All<V1Deployment>().Single().Spec.Template.Spec })
        {
            V1Volume At(string path, string? part = null) => pod.Volumes.Single(volume => volume.Name
                == pod.Containers[0].VolumeMounts.Single(at => (at.MountPath, at.SubPath) == (path, part)).Name);

            var config = chart.All<V1ConfigMap>().Single(map => map.Name() == At("/etc/nfs-gateway").ConfigMap.Name);
            Assert.Contains("keytab: /etc/nfs-gateway-kerberos/nfs\n", config.Data["config.yaml"]);
            Assert.Equal("keys", At("/etc/nfs-gateway-kerberos").Secret.SecretName);
            Assert.Equal("people", At("/etc/passwd", "passwd").ConfigMap.Name);
            Assert.Equal("people", At("/etc/group", "group").ConfigMap.Name);
        }
    }

    [Fact]
    public async Task Bucket_durability_can_do_without_a_disk()
    {
        var chart = await Chart.RenderAsync("durability=bucket", "persistence.enabled=false");

        Assert.Null(chart.StatefulSet.Spec.VolumeClaimTemplates);
        Assert.NotNull(chart.Pod.Volumes.Single(volume => volume.Name == "data").EmptyDir);
    }

    [Fact]
    public async Task The_optional_objects_point_at_each_other_and_none_deletes_data()
    {
        var chart = await Chart.RenderAsync([.. Everything, "staticVolume.csi=false"]);

        var volume = chart.All<V1PersistentVolume>().Single();
        var claims = chart.All<V1PersistentVolumeClaim>().ToLookup(one => one.Spec.VolumeName is null);
        var (claim, data) = (claims[false].Single(), claims[true].Single());
        Assert.Equal($"data-{chart.StatefulSet.Name()}-0", data.Name());
        Assert.Equal("keep", data.GetAnnotation("helm.sh/resource-policy"));
        var storageClass = chart.All<V1StorageClass>().Single();
        Assert.Equal((volume.Name(), claim.Name()), (claim.Spec.VolumeName, volume.Spec.ClaimRef.Name));
        Assert.Equal(("10.96.0.9", "10.96.0.9"), (volume.Spec.Nfs.Server, storageClass.Parameters["server"]));
        Assert.Equal(("Retain", "Retain"), (volume.Spec.PersistentVolumeReclaimPolicy, storageClass.ReclaimPolicy));
        Assert.Equal(
            ["pre-delete", "test"],
            chart.Objects.Select(each => each.GetAnnotation("helm.sh/hook")).OfType<string>().Order());

        var (pod, test) = (chart.StatefulSet.Spec.Template.Metadata.Labels, chart.Hook("test").Labels());
        Assert.All(chart.All<V1Service>(), service => Assert.True(Selects(service.Spec.Selector, pod)));
        Assert.All(chart.All<V1Service>(), service => Assert.False(Selects(service.Spec.Selector, test)));

        var monitor = chart.All<Chart.Custom<Chart.ServiceMonitor>>().Single().Spec;
        var scraped = Assert.Single(
            chart.All<V1Service>(), service => Selects(monitor.Selector.MatchLabels, service.Labels()));
        Assert.Equal(scraped.Spec.Ports.Single().Name, monitor.Endpoints.Single().Port);

        var admitted = chart.All<V1NetworkPolicy>().Single().Spec.Ingress[0].FromProperty;
        Assert.True(Selects(admitted[0].PodSelector.MatchLabels, test));
        Assert.Equal(["10.0.0.7/32", "fd00::/8"], admitted.Skip(1).Select(peer => peer.IpBlock.Cidr));
    }

    [Fact]
    public async Task The_parts_of_the_csi_driver_agree_on_its_name_and_only_the_sidecars_have_its_rights()
    {
        var chart = await Chart.RenderAsync("csi.enabled=true", "csi.snapshots=true", "readReplicas.count=1");

        var driver = chart.All<V1CSIDriver>().Single().Name();
        var node = chart.All<V1DaemonSet>().Single().Spec.Template;
        var configs = chart.All<V1ConfigMap>().Select(map => map.Data["config.yaml"]).ToList();
        Assert.Equal(driver, chart.All<V1StorageClass>().Single().Provisioner);
        Assert.Equal(driver, chart.All<Chart.SnapshotClass>().Single().Driver);
        Assert.Contains($"--csi-driver={driver}", node.Spec.Containers[0].Args);
        Assert.Equal([true, false], configs.Select(config => config.Contains($"csi-driver: {driver}\n")));
        Assert.False(chart.Pod.AutomountServiceAccountToken);
        Assert.Equal(
            [false, true, true, true],
            chart.Pod.Containers.Select(one => one.VolumeMounts.Any(mount => mount.Name == "csi-token")));
        Assert.DoesNotContain(chart.All<V1Service>(), service => Selects(service.Spec.Selector, node.Metadata.Labels));
    }

    [Fact]
    public async Task It_renders_with_the_last_releases_defaults_as_an_upgrade_that_reuses_values_has_them()
    {
        using var scratch = new Scratch();
        const string Script = "cp -r $1 $2; git -C $1 show $3:./values.yaml >$2/values.yaml";
        await new Launch("sh", "-ec", Script, "sh", Chart.Folder, scratch["chart"], Upgrading.Release.Commit)
            .OutputAsync();
        Launch Render(string values) =>
            new(Rig.Script("helm"), "3", "template", scratch["chart"], "--set", $"{Chart.Store},{values}");

        Assert.Contains("kind: StatefulSet", await Render("storageClass.enabled=true").OutputAsync());
        Assert.Contains("--reset-then-reuse-values", (await Render("csi.enabled=true").RunAsync()).Errors);
    }

    [Fact]
    public async Task A_numeric_tag_a_replicas_disk_and_the_share_of_a_class_are_rendered_as_meant()
    {
        using var scratch = new Scratch();
        var values = scratch.Write("values.yaml", """
            image: {repository: registry.example.com/gateway, tag: 20301231}
            readReplicas: {count: 1}
            storageClass: {enabled: true}
            exports: [{path: /read, clients: ["::1"]}, {path: /write, clients: ["::1"], access: rw}]
            """);

        var chart = await Chart.RenderAsync(4, [Chart.Store], "--values", values);

        var replica = chart.All<V1Deployment>().Single().Spec.Template.Spec.Containers[0];
        var parameters = chart.All<V1StorageClass>().Single().Parameters;
        Assert.Equal("registry.example.com/gateway:20301231", replica.Image);
        Assert.Equal(12800L << 20, replica.Resources.Requests["ephemeral-storage"].ToInt64());
        Assert.Contains("keep-free-percent: 20", chart.All<V1ConfigMap>().Last().Data["config.yaml"]);
        Assert.Equal(("/write", "0777"), (parameters["share"], parameters["mountPermissions"]));
    }

    [Fact]
    public async Task The_rendered_alerts_are_valid_and_cover_only_their_release()
    {
        Rig.Require("promtool");
        using var scratch = new Scratch();
        var chart = await Chart.RenderAsync(Everything);
        var rules = KubernetesYaml.Serialize(chart.All<Chart.Custom<Dictionary<string, object>>>().Single().Spec);

        await new Launch("promtool", "check", "rules", scratch.Write("rules.yaml", rules)).OutputAsync();

        Assert.Equal(rules.Split("job=").Length, rules.Split("service=\"files-nfs-object-gateway-http\"").Length);
    }

    private static bool Selects(IDictionary<string, string> selector, IDictionary<string, string> labels) =>
        selector.All(labels.Contains);
}
