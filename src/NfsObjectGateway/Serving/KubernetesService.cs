using System.Net;
using System.Net.Http.Headers;
using System.Net.Http.Json;
using System.Net.Sockets;
using System.Security.Cryptography.X509Certificates;
using System.Text.Json;
using System.Text.Json.Nodes;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Serving;

/// <summary>Points a Service that has no selector at this pod, by writing the Service's EndpointSlice.</summary>
/// <remarks>Kubernetes itself would go on sending clients to a dead node until it gave that node up.</remarks>
internal sealed class KubernetesService : IDisposable
{
    private const string Account = "/var/run/secrets/kubernetes.io/serviceaccount";
    private const string AsOwner = $"fieldManager={Product.Name}&force=true";

    private static readonly TimeSpan RequestTime = TimeSpan.FromSeconds(4);

    private readonly HttpClient api;
    private readonly ILogger logger;
    private readonly string name;
    private readonly string space;
    private object? slice;
    private bool isFailing;

    private KubernetesService(string name, Uri server, ILogger logger)
    {
        (this.name, this.logger) = (name, logger);
        space = File.ReadAllText($"{Account}/namespace").Trim();
        var trust = new X509ChainPolicy
        {
            TrustMode = X509ChainTrustMode.CustomRootTrust,
            RevocationMode = X509RevocationMode.NoCheck,
        };
        trust.CustomTrustStore.ImportFromPemFile($"{Account}/ca.crt");
        var handler = new SocketsHttpHandler { UseProxy = false, SslOptions = { CertificateChainPolicy = trust } };
        api = new(handler) { BaseAddress = server, Timeout = RequestTime };
    }

    /// <summary>Gives null unless the settings name a Service.</summary>
    public static KubernetesService? Of(Config config, ILogger logger)
    {
        if (config.Get(Settings.KubernetesService) is not { } name)
        {
            return null;
        }

        var host = Addresses.Mountable(Environment.GetEnvironmentVariable("KUBERNETES_SERVICE_HOST") ?? "");
        var port = Environment.GetEnvironmentVariable("KUBERNETES_SERVICE_PORT");
        if (!Uri.TryCreate($"https://{host}:{port}", UriKind.Absolute, out var server)
            || !File.Exists($"{Account}/token"))
        {
            throw CommandException.Usage(
                $"{Settings.KubernetesService.Flag} works only in a pod that has its service account's token mounted.");
        }

        return new(name, server, logger);
    }

    /// <summary>A failure is logged once and not thrown: clients that are connected still need serving.</summary>
    public async Task PointHereAsync(CancellationToken cancellation)
    {
        try
        {
            slice ??= await DescribeSliceAsync(cancellation);

            // A server-side apply creates or replaces, and writes nothing if nothing differs.
            await SendAsync(
                HttpMethod.Patch,
                $"/apis/discovery.k8s.io/v1/namespaces/{space}/endpointslices/{name}?{AsOwner}",
                JsonContent.Create(slice, new MediaTypeHeaderValue("application/apply-patch+yaml")),
                cancellation);
            if (isFailing)
            {
                logger.Progressing($"The Service {name} points here");
            }

            isFailing = false;
        }
        catch (Exception e) when (!cancellation.IsCancellationRequested)
        {
            if (!isFailing)
            {
                logger.Fail(
                    $"Cannot point the Service {name} here, and will keep trying: {e.GetBaseException().Message}");
            }

            (slice, isFailing) = (null, true);
        }
    }

    public void Dispose() => api.Dispose();

    private async Task<object> DescribeSliceAsync(CancellationToken cancellation)
    {
        var podName = Environment.GetEnvironmentVariable("HOSTNAME") ?? Dns.GetHostName();
        var found = await Task.WhenAll(new[] { $"services/{name}", $"pods/{podName}" }.Select(path =>
            SendAsync(HttpMethod.Get, $"/api/v1/namespaces/{space}/{path}", null, cancellation)));
        var (service, pod) = (found[0], found[1]);
        var family = (string?)service["spec"]?["ipFamilies"]?[0] ?? "IPv4";
        var address = pod["status"]?["podIPs"]?.AsArray()
            .Select(entry => (string)entry!["ip"]!)
            .FirstOrDefault(
                ip => IPAddress.Parse(ip).AddressFamily == AddressFamily.InterNetworkV6 == (family == "IPv6"))
            ?? throw new InvalidDataException($"The pod {podName} has no {family} address yet.");
        return new
        {
            apiVersion = "discovery.k8s.io/v1",
            kind = "EndpointSlice",
            metadata = new
            {
                name,
                labels = new Dictionary<string, string>
                {
                    ["kubernetes.io/service-name"] = name,
                    ["endpointslice.kubernetes.io/managed-by"] = Product.Name,
                },
                ownerReferences =
                    new[] { new { apiVersion = "v1", kind = "Service", name, uid = service["metadata"]!["uid"] } },
            },
            addressType = family,
            ports = service["spec"]!["ports"]!.AsArray()
                .Select(port => new { name = port!["name"], port = port["targetPort"], protocol = port["protocol"] }),
            endpoints = new[]
            {
                new
                {
                    addresses = new[] { address },
                    conditions = new { ready = true },
                    nodeName = pod["spec"]!["nodeName"],
                    targetRef = new { kind = "Pod", @namespace = space, name = podName, uid = pod["metadata"]!["uid"] },
                },
            },
        };
    }

    private async Task<JsonNode> SendAsync(
        HttpMethod method, string path, HttpContent? content, CancellationToken cancellation)
    {
        using var request = new HttpRequestMessage(method, path) { Content = content };

        // The kubelet replaces the token before it expires.
        request.Headers.Authorization = new(
            "Bearer", (await File.ReadAllTextAsync($"{Account}/token", cancellation)).Trim());
        using var response = await api.SendAsync(request, cancellation);
        if (!response.IsSuccessStatusCode)
        {
            throw new HttpRequestException(
                $"The API answered {(int)response.StatusCode} to {method} {path.Split('?')[0]}. Check the pod's Role.");
        }

        return await response.Content.ReadFromJsonAsync<JsonNode>(cancellation) ?? throw new JsonException();
    }
}
