using System.Net;
using k8s;
using k8s.Models;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;
using NfsObjectGateway.Tests.Deployment;

namespace NfsObjectGateway.Tests.Failover;

/// <summary>A stand-in for the API server that allows what the chart's Role does. Pod N is at 10.1.0.N.</summary>
internal sealed class KubernetesApi : IAsyncDisposable
{
    private const string Token = "pod-token";

    private readonly Scratch scratch = new();
    private readonly int port = Rig.ClaimPort();
    private readonly PrivateAuthority authority;
    private readonly WebApplication app;
    private readonly Chart chart;

    public KubernetesApi(Chart chart)
    {
        this.chart = chart;
        authority = PrivateAuthority.Create(scratch, IPAddress.Loopback);
        var builder = WebApplication.CreateEmptyBuilder(new());
        builder.WebHost.UseKestrelCore().UseKestrelHttpsConfiguration().ConfigureKestrel(kestrel =>
            kestrel.Listen(IPAddress.Loopback, port, listen => listen.UseHttps(authority.ServerCertificate)));
        app = builder.Build();
        app.Run(AnswerAsync);
    }

    public V1EndpointSlice? Slice { get; set; }

    public bool IsDown { get; set; }

    public Task StartAsync() => app.StartAsync();

    /// <summary>Gives a pod what the kubelet would.</summary>
    public void Admit(RenderedPod pod, string name)
    {
        const string Account = "var/run/secrets/kubernetes.io/serviceaccount";
        pod.Root.Write($"{Account}/token", Token);
        pod.Root.Write($"{Account}/namespace", chart.StatefulSet.Namespace());
        pod.Root.Write($"{Account}/ca.crt", authority.Bundle);
        pod.Variables.AddRange(
            $"HOSTNAME={name}", "KUBERNETES_SERVICE_HOST=127.0.0.1", $"KUBERNETES_SERVICE_PORT={port}");
    }

    public async ValueTask DisposeAsync()
    {
        await app.DisposeAsync();
        scratch.Dispose();
    }

    private async Task AnswerAsync(HttpContext http)
    {
        var request = http.Request;
        var path = request.Path.Value!.Split('/');
        var (group, space, resource, name) = (path[1] == "api" ? "" : path[2], path[^3], path[^2], path[^1]);
        var verb = request.Method.ToLowerInvariant();
        var role = chart.All<V1Role>().Single();
        if (IsDown || request.Headers.Authorization != $"Bearer {Token}" || space != role.Namespace()
            || !role.Rules.Any(rule => rule.ApiGroups.Contains(group) && rule.Resources.Contains(resource)
                && rule.ResourceNames.Contains(name) && rule.Verbs.Contains(verb)))
        {
            http.Response.StatusCode = IsDown ? 503 : 403;
            return;
        }

        if (verb == "patch")
        {
            Assert.Equal("application/apply-patch+yaml", request.ContentType);
            Assert.True(request.Query["force"] == "true" && request.Query.ContainsKey("fieldManager"));
            using var body = new StreamReader(request.Body);
            Slice = KubernetesYaml.Deserialize<V1EndpointSlice>(await body.ReadToEndAsync(), strict: true);
        }

        await http.Response.WriteAsync(KubernetesJson.Serialize(resource switch
        {
            "services" => (object?)Defaulted(chart.All<V1Service>().Single(service => service.Name() == name)),
            "pods" => new V1Pod
            {
                Metadata = new() { Name = name, Uid = $"uid-{name}" },
                Spec = new() { NodeName = $"node-{name[^1]}" },
                Status = new() { PodIPs = [new() { Ip = $"fd00::{name[^1]}" }, new() { Ip = $"10.1.0.{name[^1]}" }] },
            },
            _ => Slice,
        }));
    }

    private static V1Service Defaulted(V1Service service)
    {
        (service.Metadata.Uid, service.Spec.IpFamilies) = ("uid-service", ["IPv4"]);
        foreach (var each in service.Spec.Ports)
        {
            each.TargetPort ??= each.Port;
        }

        return service;
    }
}
