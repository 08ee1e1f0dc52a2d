using System.Net.Sockets;
using System.Text.Json;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Control;

/// <summary>The Unix socket in the data directory. It carries one JSON object a line.</summary>
internal static class ControlSocket
{
    private const string Name = "control.sock";
    private const int MaxAddressBytes = 100;

    public static string PathIn(string dataDirectory) => Path.Combine(dataDirectory, Name);

    /// <summary>Makes a socket, and binds or connects it with <paramref name="attach"/>.</summary>
    public static Socket Open(string dataDirectory, Action<Socket, UnixDomainSocketEndPoint> attach)
    {
        // A socket's address is short, so a deep directory is reached through a descriptor.
        var path = PathIn(dataDirectory);
        using var directory = System.Text.Encoding.UTF8.GetByteCount(path) > MaxAddressBytes
            ? Posix.OpenDirectory(dataDirectory)
            : null;
        var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            // An import's sender can then read on while the gateway is busy with the last block.
            socket.SendBufferSize = 4 << 20;
            attach(socket, new(directory is null ? path : $"/proc/self/fd/{directory.DangerousGetHandle()}/{Name}"));
            return socket;
        }
        catch
        {
            socket.Dispose();
            throw;
        }
    }

    public static async Task SendAsync<T>(this Stream stream, T message, CancellationToken cancellation)
    {
        byte[] line = [.. JsonSerializer.SerializeToUtf8Bytes(message, Product.Json), (byte)'\n'];
        await stream.WriteAsync(line, cancellation);
    }
}

internal sealed record ControlRequest(string Command, JsonElement Arguments);

/// <summary>Any number of lines with progress come first, and then one with an error or the result.</summary>
internal sealed record ControlReply(string? Progress = null, string? Error = null, JsonElement? Result = null)
{
    /// <summary>Lines that the caller has to show, such as entries that are left out.</summary>
    public IReadOnlyList<string>? Notices { get; init; }
}
