using System.Runtime.InteropServices;
using k8s.Models;

namespace NfsObjectGateway.Tests.Deployment;

/// <summary>Stands in for the kubelet: it runs the real program from a rendered pod and nothing else.</summary>
internal sealed class RenderedPod : IDisposable
{
    private readonly V1PodSpec pod;

    /// <param name="supplied">The keys of every Secret and ConfigMap that the chart does not make itself.</param>
    public RenderedPod(Chart chart, V1PodSpec pod, Dictionary<string, string> supplied)
    {
        this.pod = pod;
        var sources = chart.All<V1ConfigMap>().ToDictionary(map => map.Name(), map => map.Data);
        Variables =
        [
            .. Container.Env.Select(variable =>
                $"{variable.Name}={variable.Value ?? supplied[variable.ValueFrom.SecretKeyRef.Key]}"),
        ];
        foreach (var mount in Container.VolumeMounts)
        {
            var volume = pod.Volumes.SingleOrDefault(volume => volume.Name == mount.Name);
            if ((volume?.ConfigMap?.Name ?? volume?.Secret?.SecretName) is { } source)
            {
                var data = sources.GetValueOrDefault(source, supplied);
                var items = volume!.ConfigMap?.Items ?? volume.Secret?.Items;
                foreach (var key in items?.Select(item => item.Key) ?? data.Keys)
                {
                    var name = items?.Single(item => item.Key == key).Path ?? key;
                    if (mount.SubPath is null || mount.SubPath == name)
                    {
                        Root.Write(Path.Join(mount.MountPath[1..], mount.SubPath is null ? name : null), data[key]);
                    }
                }
            }
        }
    }

    public static Dictionary<string, string> AccessKey => new()
    {
        ["AWS_ACCESS_KEY_ID"] = S3Server.AccessKey,
        ["AWS_SECRET_ACCESS_KEY"] = S3Server.SecretKey,
    };

    public Scratch Root { get; } = new();

    /// <summary>Each is <c>NAME=VALUE</c>.</summary>
    public List<string> Variables { get; }

    public V1Container Container => pod.Containers[0];

    public Launch Serve() => Exec([.. Container.Args]);

    public Launch Exec(params string[] arguments)
    {
        var writable = Container.VolumeMounts.Where(mount => mount.ReadOnlyProperty != true);

        // The image has the runtime inside it. The last variable keeps a defect from reaching a cloud's metadata.
        var runtime = Path.GetFullPath(Path.Combine(RuntimeEnvironment.GetRuntimeDirectory(), "../../.."));
        return new(
        [
            Rig.Script("container"), Root.Root, $"{pod.SecurityContext.RunAsUser}:{pod.SecurityContext.RunAsGroup}",
            string.Join(':', writable.Select(mount => mount.MountPath)),
            $"{runtime}=/dotnet:{AppContext.BaseDirectory}=/app",
            .. Variables, "DOTNET_ROOT=/dotnet", "AWS_EC2_METADATA_DISABLED=true",
            "/app/nfs-gateway", .. arguments,
        ]);
    }

    public void Dispose() => Root.Dispose();
}
