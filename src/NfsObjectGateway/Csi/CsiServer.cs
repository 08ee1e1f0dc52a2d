using System.Net.Sockets;
using System.Text;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Csi;

/// <summary>Serves one part of the driver on a Unix socket, which only this user and root can reach.</summary>
internal sealed class CsiServer(WebApplication app) : IAsyncDisposable
{
    private const int LongestPath = 107;

    public static async Task<CsiServer> StartAsync<TService>(string socket, IdentityService identity, TService service)
        where TService : class
    {
        await RemoveDeadSocketAsync(socket);
        var builder = WebApplication.CreateEmptyBuilder(new() { ContentRootPath = AppContext.BaseDirectory });
        builder.Services.AddSingleton<IHostLifetime, NoSignals>().AddSingleton(identity).AddSingleton(service);
        builder.Services.AddRouting().AddGrpc();
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.RequestHeaderEncodingSelector = name => name == ":authority" ? AnyHost.Instance : null;
            kestrel.ListenUnixSocket(socket, listener => listener.Protocols = HttpProtocols.Http2);
        });

        var app = builder.Build();
        app.MapGrpcService<IdentityService>();
        app.MapGrpcService<TService>();
        try
        {
            await app.StartAsync();
            File.SetUnixFileMode(socket, UnixFileMode.UserRead | UnixFileMode.UserWrite);
            return new(app);
        }
        catch (Exception failure) when (failure is IOException or SocketException)
        {
            await app.DisposeAsync();
            throw new CommandException($"Cannot create the socket {socket}: {failure.GetBaseException().Message}.");
        }
    }

    /// <summary>Ends its connections at once.</summary>
    public async ValueTask DisposeAsync()
    {
        await app.StopAsync(new CancellationToken(canceled: true));
        await app.DisposeAsync();
    }

    private static async Task RemoveDeadSocketAsync(string path)
    {
        if (Encoding.UTF8.GetByteCount(path) > LongestPath)
        {
            throw CommandException.Usage($"{path} is too long for a socket. Give up to {LongestPath} bytes.");
        }

        if (new FileInfo(path) is { Exists: true, Length: > 0 })
        {
            throw CommandException.Usage($"{path} is a file. Give the socket a path that is free.");
        }

        using var probe = new Socket(AddressFamily.Unix, SocketType.Stream, default);
        try
        {
            await probe.ConnectAsync(new UnixDomainSocketEndPoint(path));
        }
        catch (SocketException)
        {
            File.Delete(path);
            return;
        }

        throw new CommandException($"Another program listens on {path}. Stop it, or give another path.");
    }

    /// <summary>Reads any bytes as a host's name.</summary>
    /// <remarks>Some callers send the socket's path as the authority, for which Kestrel would reset the call.</remarks>
    private sealed class AnyHost : Encoding
    {
        public static AnyHost Instance { get; } = new();

        public override int GetMaxCharCount(int byteCount) => byteCount;

        public override int GetCharCount(byte[] bytes, int index, int count) => count;

        public override int GetChars(byte[] bytes, int byteIndex, int byteCount, char[] chars, int charIndex)
        {
            chars.AsSpan(charIndex, byteCount).Fill('x');
            return byteCount;
        }

        public override int GetMaxByteCount(int charCount) => ASCII.GetMaxByteCount(charCount);

        public override int GetByteCount(char[] chars, int index, int count) => ASCII.GetByteCount(chars, index, count);

        public override int GetBytes(char[] chars, int charIndex, int charCount, byte[] bytes, int byteIndex) =>
            ASCII.GetBytes(chars, charIndex, charCount, bytes, byteIndex);
    }
}
