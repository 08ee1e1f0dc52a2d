using System.Net.WebSockets;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>One tab of a headless Chromium, driven through its debugging protocol. It reaches only loopback.</summary>
internal sealed class Browser : IAsyncDisposable
{
    private readonly Scratch profile = new();
    private readonly ClientWebSocket socket = new();
    private readonly ChildProcess process;
    private int requests;

    private Browser(int port) => process = new Launch(
    [
        "chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update", "--no-proxy-server", "--hide-scrollbars",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", $"--user-data-dir={profile.Root}",
        .. Environment.IsPrivilegedProcess ? ["--no-sandbox"] : Array.Empty<string>(),
        $"--remote-debugging-port={port}", "about:blank",
    ]).Start();

    public static async Task<Browser> StartAsync()
    {
        Rig.Require("chromium");
        var port = Rig.ClaimPort();
        var browser = new Browser(port);
        using var http = Network.Loopback.Http(new($"http://127.0.0.1:{port}"));
        await browser.process.UntilAsync("it listened", () => Rig.AnswersAsync(http, "/json/version"));
        using var opened = await http.PutAsync("/json/new", null);
        var tab = JsonNode.Parse(await opened.Content.ReadAsStringAsync())!;
        browser.socket.Options.Proxy = null;
        await browser.socket.ConnectAsync(new((string)tab["webSocketDebuggerUrl"]!), CancellationToken.None);
        return browser;
    }

    public Task OpenAsync(Uri page) => SendAsync("Page.navigate", new { url = page });

    public Task ResizeAsync(int width) => SendAsync(
        "Emulation.setDeviceMetricsOverride", new { width, height = 800, deviceScaleFactor = 1, mobile = false });

    /// <summary>Runs JavaScript in the page, and gives its value as text.</summary>
    public async Task<string> EvaluateAsync(string expression) =>
        $"{(await SendAsync("Runtime.evaluate", new { expression, returnByValue = true }))["result"]?["value"]}";

    public Task UntilAsync(string condition) =>
        Rig.UntilAsync(condition, async () => await EvaluateAsync($"Boolean({condition})") == "true");

    public async Task<byte[]> ScreenshotAsync() => Convert.FromBase64String(
        (string)(await SendAsync("Page.captureScreenshot", new { captureBeyondViewport = true }))["data"]!);

    public async ValueTask DisposeAsync()
    {
        // Its helper processes would go on writing to the profile after a kill.
        await process.SignalAsync("TERM");
        await process.EndAsync();
        socket.Dispose();
        profile.Dispose();
    }

    private async Task<JsonNode> SendAsync(string method, object parameters)
    {
        using var limit = new CancellationTokenSource(Rig.Patience);
        var request = JsonSerializer.SerializeToUtf8Bytes(new { id = ++requests, method, @params = parameters });
        await socket.SendAsync(request, WebSocketMessageType.Text, endOfMessage: true, limit.Token);
        while (true)
        {
            await using var message = WebSocketStream.CreateReadableMessageStream(socket);
            var reply = (await JsonNode.ParseAsync(message, cancellationToken: limit.Token))!;
            if ((int?)reply["id"] == requests)
            {
                // A page that is still loading has nothing to evaluate in.
                return reply["result"] ?? new JsonObject();
            }
        }
    }
}
