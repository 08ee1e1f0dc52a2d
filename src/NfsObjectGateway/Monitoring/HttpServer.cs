using System.Net;
using System.Text;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using NfsObjectGateway.Configuration;
using OpenTelemetry.Metrics;

namespace NfsObjectGateway.Monitoring;

/// <summary>The probes, the metrics and the status page. Nothing here changes anything.</summary>
internal sealed class HttpServer : IAsyncDisposable
{
    private const string MetricsPath = "/metrics";
    private const string OwnAssetsOnly = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'";

    private readonly WebApplication app;
    private readonly GatewayState state;
    private readonly StateMetrics metrics;
    private readonly bool showsFiles;

    /// <summary>Also starts collecting, so make this before anything records a metric.</summary>
    public HttpServer(Config config, GatewayState state, Instruments instruments)
    {
        this.state = state;
        showsFiles = config.Get(Settings.HttpFileNames);

        // The empty builder reads no appsettings.json and no ASPNETCORE_ variable, and logs nothing.
        var builder = WebApplication.CreateEmptyBuilder(new() { ContentRootPath = AppContext.BaseDirectory });
        builder.Services.AddSingleton<IHostLifetime, NoSignals>();
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.AddServerHeader = false;
            kestrel.Limits.MaxRequestBodySize = 0;
            kestrel.Limits.MaxConcurrentConnections = 256;
            kestrel.Listen(config.Get(Settings.Http));
        });
        builder.Services.AddOpenTelemetry().WithMetrics(meters => meters
            .AddMeter(Instruments.MeterName)
            .AddPrometheusExporter(exporter =>
            {
                exporter.ScrapeResponseCacheDurationMilliseconds = 0;
                exporter.ScopeInfoEnabled = false;
                exporter.TargetInfoEnabled = false;
            }));

        app = builder.Build();
        app.Use(AnswerAsync);
        app.UseOpenTelemetryPrometheusScrapingEndpoint(MetricsPath);
        metrics = new(instruments, state, config);
    }

    /// <returns>The address that it listens on.</returns>
    public async Task<IPEndPoint> StartAsync()
    {
        await app.StartAsync();
        var url = new Uri(app.Urls.Single());
        return new(IPAddress.Parse(url.Host), url.Port);
    }

    public ValueTask DisposeAsync() => app.DisposeAsync();

    private static Task SendAsync(HttpResponse response, HttpStatusCode status, string text)
    {
        response.StatusCode = (int)status;
        response.ContentType = "text/plain; charset=utf-8";
        return response.WriteAsync(text + "\n");
    }

    private static async Task SendAssetAsync(HttpResponse response, string name, string type)
    {
        await using var asset = typeof(HttpServer).Assembly.GetManifestResourceStream(name)!;
        response.ContentType = $"{type}; charset=utf-8";
        await asset.CopyToAsync(response.Body);
    }

    private Task AnswerAsync(HttpContext http, RequestDelegate exporter)
    {
        var response = http.Response;
        response.Headers.CacheControl = "no-store";
        response.Headers.XContentTypeOptions = "nosniff";
        response.Headers.ContentSecurityPolicy = OwnAssetsOnly;
        if (http.Request.Method is not ("GET" or "HEAD"))
        {
            response.Headers.Allow = "GET, HEAD";
            return SendAsync(response, HttpStatusCode.MethodNotAllowed, "HTTP is read-only here.");
        }

        return http.Request.Path.Value switch
        {
            // Alive whatever the store does: a restart would only lose the cache and the dirty data.
            "/healthz" => SendAsync(response, HttpStatusCode.OK, "ok"),
            "/readyz" => SendPhaseAsync(response, state.IsReady),
            "/readyz/standby" => SendPhaseAsync(response, state.IsServingOrStandingBy),
            MetricsPath => ScrapeAsync(http, exporter),
            "/status.json" => response.WriteAsJsonAsync(state.Report(), Product.Json),
            "/top.json" => response.WriteAsJsonAsync(state.Top(showsFiles), Product.Json),
            "/history.json" => response.WriteAsJsonAsync(state.History.All(), Product.Json),
            "/" => SendAssetAsync(response, "status.html", "text/html"),
            "/status.css" => SendAssetAsync(response, "status.css", "text/css"),
            "/status.js" => SendAssetAsync(response, "status.js", "text/javascript"),
            _ => SendAsync(response, HttpStatusCode.NotFound, "Try /, /status.json, /metrics, /healthz or /readyz."),
        };
    }

    private Task SendPhaseAsync(HttpResponse response, bool isReady) =>
        SendAsync(response, isReady ? HttpStatusCode.OK : HttpStatusCode.ServiceUnavailable, Kinds.NameOf(state.Phase));

    private async Task ScrapeAsync(HttpContext http, RequestDelegate exporter)
    {
        metrics.Sample();
        using var lines = new MemoryStream();
        var byPath = PathMetrics.Of(state.Server?.ExportedPaths ?? [], state.Quotas(), state.Load);
        lines.Write(Encoding.UTF8.GetBytes(byPath));

        // The exporter adds its own lines, which must not be compressed apart from these.
        var body = http.Response.Body;
        http.Request.Headers.AcceptEncoding = default;
        http.Response.Body = lines;
        await exporter(http);
        await http.Response.BodyWriter.FlushAsync();
        http.Response.Body = body;
        http.Response.ContentLength = lines.Length;
        await body.WriteAsync(lines.GetBuffer().AsMemory(0, (int)lines.Length));
    }
}
