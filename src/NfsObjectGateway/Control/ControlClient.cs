using System.Net.Sockets;
using System.Text.Json;
using NfsObjectGateway.Configuration;

namespace NfsObjectGateway.Control;

internal static class ControlClient
{
    /// <summary>Asks the gateway that runs on the configured data directory.</summary>
    public static async Task<TResult> CallAsync<TArguments, TResult>(
        Config config,
        ControlCommand<TArguments, TResult> command,
        TArguments arguments,
        Action<string>? progress = null,
        CancellationToken cancellation = default)
    {
        await using var stream = new NetworkStream(Connect(config.Get(Settings.DataDir)), ownsSocket: true);
        using var reader = new StreamReader(stream);
        var request = new ControlRequest(command.Name, JsonSerializer.SerializeToElement(arguments, Product.Json));
        await stream.SendAsync(request, cancellation);
        while (await reader.ReadLineAsync(cancellation) is { } line)
        {
            switch (JsonSerializer.Deserialize<ControlReply>(line, Product.Json))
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

        throw new CommandException($"The gateway stopped before '{command.Name}' was done. See its log.");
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
