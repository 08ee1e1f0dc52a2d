using System.Net.Sockets;
using System.Text.Json;
using NfsObjectGateway.Configuration;

namespace NfsObjectGateway.Control;

internal static class ControlClient
{
    /// <summary>Asks the gateway that runs on the configured data directory.</summary>
    /// <param name="sendMore">Writes what follows the request.</param>
    public static async Task<TResult> CallAsync<TArguments, TResult>(
        Config config,
        ControlCommand<TArguments, TResult> command,
        TArguments arguments,
        Action<string>? progress = null,
        Action<string>? notice = null,
        Func<Stream, Task>? sendMore = null,
        CancellationToken cancellation = default)
    {
        await using var stream = new NetworkStream(Connect(config.Get(Settings.DataDir)), ownsSocket: true);
        using var reader = new StreamReader(stream);
        var request = new ControlRequest(command.Name, JsonSerializer.SerializeToElement(arguments, Product.Json));
        await stream.SendAsync(request, cancellation);
        var answer = ReceiveAsync<TResult>(reader, command.Name, progress, notice, cancellation);
        try
        {
            await (sendMore?.Invoke(stream) ?? Task.CompletedTask);
        }
        catch (IOException broken) when (broken.InnerException is SocketException)
        {
            // The gateway has hung up, and its answer says why.
        }

        return await answer;
    }

    private static async Task<TResult> ReceiveAsync<TResult>(
        StreamReader reader,
        string command,
        Action<string>? progress,
        Action<string>? notice,
        CancellationToken cancellation)
    {
        while (await reader.ReadLineAsync(cancellation) is { } line)
        {
            var reply = JsonSerializer.Deserialize<ControlReply>(line, Product.Json);
            foreach (var text in reply?.Notices ?? [])
            {
                notice?.Invoke(text);
            }

            switch (reply)
            {
                case { Error: { } error }:
                    throw new CommandException(error);
                case { Result: { } result }:
                    return result.Deserialize<TResult>(Product.Json)!;
                case { Progress: { } text }:
                    progress?.Invoke(text);
                    break;
            }
        }

        throw new CommandException($"The gateway stopped before '{command}' was done. See its log.");
    }

    public static bool IsListening(Config config)
    {
        try
        {
            Connect(config.Get(Settings.DataDir)).Dispose();
            return true;
        }
        catch (CommandException)
        {
            return false;
        }
    }

    private static Socket Connect(string dataDirectory)
    {
        try
        {
            return ControlSocket.Open(dataDirectory, (socket, address) => socket.Connect(address));
        }
        catch (Exception e) when (e is SocketException or IOException)
        {
            throw new CommandException(e is SocketException { SocketErrorCode: SocketError.AccessDenied }
                ? $"User {Environment.UserName} may not use {dataDirectory}. Run this as the gateway's user."
                : $"No gateway is serving from {dataDirectory}. Wait if it is still starting, or give the --data-dir "
                    + "or --config that it runs with.");
        }
    }
}
