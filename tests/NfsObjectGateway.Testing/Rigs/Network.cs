using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>Where a test's processes run: this host's loopback, or a private network from <c>rig/testnet</c>.</summary>
internal sealed class Network : IAsyncDisposable
{
    private readonly ChildProcess? holder;

    private Network(ChildProcess? holder) => this.holder = holder;

    public static Network Loopback { get; } = new(null);

    public bool IsPrivate => holder is not null;

    /// <summary>
    /// Starts a network where guests have addresses in 192.0.2.0/24, and ports 111 and 2049 are free.
    /// </summary>
    public static async Task<Network> StartAsync()
    {
        LinuxGuest.Require();
        var holder = new Launch(Rig.Script("testnet"), "sh", "-c", "echo $$ $TESTNET_HOSTS up; exec cat").Start();
        await holder.UntilPrintedAsync(" up\n");
        return new(holder);
    }

    /// <summary>Makes a command run in this network.</summary>
    public Launch Enter(Launch launch) => holder?.Output.Split(' ') is [var process, var hosts, _]
        ? launch.Under("nsenter", "--target", process, "--net", "env", $"TESTNET_HOSTS={hosts}")
        : launch;

    /// <summary>Connects from inside this network.</summary>
    public async Task<Socket> ConnectAsync(IPEndPoint address, CancellationToken cancellation = default)
    {
        var socket = await Task.Factory.StartNew(
            NewSocket, cancellation, TaskCreationOptions.LongRunning, TaskScheduler.Default);
        try
        {
            await socket.ConnectAsync(address, cancellation);
            return socket;
        }
        catch
        {
            socket.Dispose();
            throw;
        }
    }

    public HttpClient Http(Uri server)
    {
        var address = new IPEndPoint(IPAddress.Parse(server.Host), server.Port);
        var handler = new SocketsHttpHandler
        {
            UseProxy = false,
            ConnectCallback = async (_, cancellation) =>
                new NetworkStream(await ConnectAsync(address, cancellation), ownsSocket: true),
        };
        return new(handler) { BaseAddress = server, Timeout = Rig.Patience };
    }

    public async ValueTask DisposeAsync()
    {
        if (holder is not null)
        {
            holder.CloseInput();
            await holder.EndAsync();
        }
    }

    [DllImport("libc", EntryPoint = "setns", SetLastError = true)]
    private static extern int SetNamespace(SafeFileHandle file, nint kind);

    /// <summary>A socket stays in the namespace of the thread that made it. That thread must not be reused.</summary>
    private Socket NewSocket()
    {
        if (holder is not null)
        {
            var process = int.Parse(holder.Output.Split(' ')[0], CultureInfo.InvariantCulture);
            using var space = File.OpenHandle($"/proc/{process}/ns/net");
            if (SetNamespace(space, 0) != 0)
            {
                throw new IOException(Marshal.GetLastPInvokeErrorMessage());
            }
        }

        return new(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
    }
}
