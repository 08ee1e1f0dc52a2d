using System.Net.Sockets;
using System.Text.Json;
using System.Threading.Channels;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Control;

/// <summary>One request while it runs.</summary>
/// <param name="Cancellation">Ends when the caller hangs up or the gateway stops.</param>
/// <param name="Input">What the caller sends after its request.</param>
internal sealed record ControlCall(Stream Input, CancellationToken Cancellation)
{
    private const int MostNotices = 8192;

    private readonly Channel<string> notices = Channel.CreateBounded<string>(MostNotices);

    /// <summary>Asked twice a second for a line to show the caller.</summary>
    public Func<string>? Progress { get; set; }

    /// <summary>Sends the caller a line to show. It blocks while too many are on their way.</summary>
    public void Tell(string line) => TellAsync(line).AsTask().GetAwaiter().GetResult();

    /// <inheritdoc cref="Tell"/>
    public ValueTask TellAsync(string line) => notices.Writer.WriteAsync(line, Cancellation);

    public ControlReply WithNotices(ControlReply reply)
    {
        var lines = new List<string>();
        while (lines.Count < MostNotices && notices.Reader.TryRead(out var line))
        {
            lines.Add(line);
        }

        return lines.Count == 0 ? reply : reply with { Notices = lines };
    }
}

/// <summary>Answers commands on the control socket, which only the gateway's user and root can reach.</summary>
internal sealed class ControlServer(string dataDirectory, ILogger logger) : IAsyncDisposable
{
    private const int MaxCallers = 16;
    private const int MaxRequestBytes = 64 << 10;
    private static readonly TimeSpan ProgressPeriod = TimeSpan.FromMilliseconds(500);

    private readonly Dictionary<string, Func<JsonElement, ControlCall, Task<JsonElement>>> answers = [];
    private readonly CancellationTokenSource stopping = new();
    private Socket? listener;
    private Task accepting = Task.CompletedTask;

    public void Answer<TArguments, TResult>(
        ControlCommand<TArguments, TResult> command, Func<TArguments, ControlCall, Task<TResult>> answer) =>
        answers.Add(command.Name, async (arguments, call) => JsonSerializer.SerializeToElement(
            await answer(arguments.Deserialize<TArguments>(Product.Json)!, call), Product.Json));

    /// <summary>The caller holds the data directory's lock, so a socket that is already there is a dead one.</summary>
    public void Start()
    {
        var path = ControlSocket.PathIn(dataDirectory);
        File.Delete(path);
        try
        {
            listener = ControlSocket.Open(dataDirectory, (socket, address) => socket.Bind(address));
        }
        catch (SocketException e)
        {
            throw new CommandException(
                $"Cannot create the socket {path}: {e.Message}. Put --data-dir on a local disk.");
        }

        if (!OperatingSystem.IsWindows())
        {
            File.SetUnixFileMode(path, UnixFileMode.UserRead | UnixFileMode.UserWrite);
        }

        listener.Listen();
        accepting = Task.WhenAll(Enumerable.Range(0, MaxCallers).Select(_ => AcceptAsync(listener)));
    }

    public async ValueTask DisposeAsync()
    {
        await stopping.CancelAsync();
        await accepting;
        listener?.Dispose();
        stopping.Dispose();
    }

    private static async Task<ControlRequest> ReadRequestAsync(Stream stream, CancellationToken cancellation)
    {
        var line = new byte[MaxRequestBytes];
        var length = 0;
        while (length == 0 || line[length - 1] != '\n')
        {
            // A byte at a time, so that what follows the line stays in the stream's buffer.
            var count = length < line.Length ? await stream.ReadAsync(line.AsMemory(length, 1), cancellation) : 0;
            if (count == 0)
            {
                throw new JsonException();
            }

            length += count;
        }

        var request = JsonSerializer.Deserialize<ControlRequest>(line.AsSpan(0, length), Product.Json);
        if (request is not { Command: not null, Arguments.ValueKind: JsonValueKind.Object })
        {
            throw new JsonException();
        }

        return request;
    }

    private async Task AcceptAsync(Socket socket)
    {
        while (!stopping.IsCancellationRequested)
        {
            try
            {
                await using var stream = new NetworkStream(await socket.AcceptAsync(stopping.Token), ownsSocket: true);
                await ServeAsync(stream);
            }
            catch (Exception e) when (e is IOException or SocketException or OperationCanceledException)
            {
                // The caller left, or descriptors ran out, which would otherwise make this spin.
                await Task.Delay(ProgressPeriod, stopping.Token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }
        }
    }

    private async Task ServeAsync(Stream stream)
    {
        using var wanted = CancellationTokenSource.CreateLinkedTokenSource(stopping.Token);
        var call = new ControlCall(new BufferedStream(stream, MaxRequestBytes), wanted.Token);

        // On another thread, so that a request that never has to wait does not hold up its progress.
        var reply = Task.Run(() => ReplyAsync(call));
        try
        {
            using var timer = new PeriodicTimer(ProgressPeriod);
            do
            {
                // A line is sent even without progress, because only a failed write shows that the caller has left.
                await stream.SendAsync(call.WithNotices(new(Progress: call.Progress?.Invoke())), stopping.Token);
            }
            while (await Task.WhenAny(reply, timer.WaitForNextTickAsync().AsTask()) != reply);
            await stream.SendAsync(call.WithNotices(await reply), stopping.Token);
        }
        finally
        {
            await wanted.CancelAsync();
            await ((Task)reply).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private async Task<ControlReply> ReplyAsync(ControlCall call)
    {
        try
        {
            var request = await ReadRequestAsync(call.Input, call.Cancellation);
            return answers.TryGetValue(request.Command, out var answer)
                ? new(Result: await answer(request.Arguments, call))
                : new(Error: $"The running gateway, version {Product.Version}, has no command '{request.Command}'.");
        }
        catch (JsonException)
        {
            return new(Error: "The request is not one line of JSON with a command and its arguments.");
        }
        catch (Exception e) when (CommandException.From(e) is { } failure)
        {
            return new(Error: failure.Message);
        }
        catch (Exception e) when (e is not OperationCanceledException)
        {
            logger.CommandBroke(e);
            return new(Error: $"The command failed: {e.Message} See the gateway's log.");
        }
    }
}
