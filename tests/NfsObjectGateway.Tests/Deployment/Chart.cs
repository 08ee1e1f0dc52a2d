using System.Text.RegularExpressions;
using k8s;
using k8s.Models;

namespace NfsObjectGateway.Tests.Deployment;

/// <summary>What real Helm renders from the chart, read strictly: an unknown field or kind is a failure.</summary>
internal sealed class Chart(List<IKubernetesObject<V1ObjectMeta>> objects)
{
    public const string Store = "store.url=s3://test/volume";

    public static string Folder { get; } = Path.Combine(Rig.Repository, "helm", "nfs-object-gateway");

    public IReadOnlyList<IKubernetesObject<V1ObjectMeta>> Objects => objects;

    public V1StatefulSet StatefulSet => All<V1StatefulSet>().Single();

    public V1PodSpec Pod => StatefulSet.Spec.Template.Spec;

    public V1Container Container => Pod.Containers[0];

    /// <param name="values">Each is given to <c>--set</c>.</param>
    public static Launch Helm(int version, string[] command, params string[] values)
    {
        Rig.Require("unzip");
        return new(
            [Rig.Script("helm"), $"{version}", .. command, Folder, .. values.SelectMany(v => new[] { "--set", v })])
        {
            Environment = { ["KUBECONFIG"] = "/dev/null" },
        };
    }

    public static Task<Chart> RenderAsync(params string[] values) => RenderAsync(4, [Store, .. values]);

    public static async Task<Chart> RenderAsync(int version, string[] values, params string[] flags)
    {
        var text = await Helm(version, ["template", "--namespace", "team", .. flags, "files"], values).OutputAsync();
        return new(
            [.. Regex.Split(text, "^---\n", RegexOptions.Multiline).Where(part => part.Length > 0).Select(Read)]);
    }

    public V1Pod Hook(string name) => All<V1Pod>().Single(pod => pod.GetAnnotation("helm.sh/hook") == name);

    public IEnumerable<T> All<T>() => objects.OfType<T>();

    private static IKubernetesObject<V1ObjectMeta> Read(string yaml)
    {
        T As<T>() => KubernetesYaml.Deserialize<T>(yaml, strict: true);

        string Top(string key) => Regex.Match(yaml, $"^{key}: (.*)$", RegexOptions.Multiline).Groups[1].Value;

        return $"{Top("apiVersion")} {Top("kind")}" switch
        {
            "v1 ConfigMap" => As<V1ConfigMap>(),
            "v1 PersistentVolume" => As<V1PersistentVolume>(),
            "v1 PersistentVolumeClaim" => As<V1PersistentVolumeClaim>(),
            "v1 Pod" => As<V1Pod>(),
            "v1 Service" => As<V1Service>(),
            "v1 ServiceAccount" => As<V1ServiceAccount>(),
            "apps/v1 DaemonSet" => As<V1DaemonSet>(),
            "apps/v1 Deployment" => As<V1Deployment>(),
            "policy/v1 PodDisruptionBudget" => As<V1PodDisruptionBudget>(),
            "rbac.authorization.k8s.io/v1 Role" => As<V1Role>(),
            "rbac.authorization.k8s.io/v1 RoleBinding" => As<V1RoleBinding>(),
            "rbac.authorization.k8s.io/v1 ClusterRole" => As<V1ClusterRole>(),
            "rbac.authorization.k8s.io/v1 ClusterRoleBinding" => As<V1ClusterRoleBinding>(),
            "snapshot.storage.k8s.io/v1 VolumeSnapshotClass" => As<SnapshotClass>(),
            "storage.k8s.io/v1 CSIDriver" => As<V1CSIDriver>(),
            "apps/v1 StatefulSet" => As<V1StatefulSet>(),
            "networking.k8s.io/v1 NetworkPolicy" => As<V1NetworkPolicy>(),
            "storage.k8s.io/v1 StorageClass" => As<V1StorageClass>(),
            "monitoring.coreos.com/v1 ServiceMonitor" => As<Custom<ServiceMonitor>>(),
            "monitoring.coreos.com/v1 PrometheusRule" => As<Custom<Dictionary<string, object>>>(),
            _ => throw new InvalidDataException($"An unexpected object:\n{yaml}"),
        };
    }

    internal sealed class Custom<T> : KubernetesObject, IKubernetesObject<V1ObjectMeta>
    {
        public V1ObjectMeta Metadata { get; set; } = new();

        public T Spec { get; set; } = default!;
    }

    internal sealed class SnapshotClass : KubernetesObject, IKubernetesObject<V1ObjectMeta>
    {
        public V1ObjectMeta Metadata { get; set; } = new();

        public string Driver { get; set; } = "";

        public string DeletionPolicy { get; set; } = "";
    }

    /// <summary>The part of the Prometheus Operator's type that the chart may use.</summary>
    internal sealed class ServiceMonitor
    {
        public V1LabelSelector Selector { get; set; } = new();

        public List<Scrape> Endpoints { get; set; } = [];
    }

    internal sealed class Scrape
    {
        public string Port { get; set; } = "";

        public string Interval { get; set; } = "";

        public List<Dictionary<string, object>> Relabelings { get; set; } = [];
    }
}
