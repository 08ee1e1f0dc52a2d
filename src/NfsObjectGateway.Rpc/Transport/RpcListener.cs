using System.Net;
using System.Net.Sockets;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Rpc.Buffers;

namespace NfsObjectGateway.Rpc.Transport;

/// <summary>Serves RPC programs on a TCP port, within the limits on connections.</summary>
internal sealed partial class RpcListener : IAsyncDisposable
{
    private static readonly TimeSpan WatchInterval = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan WarningInterval = TimeSpan.FromMinutes(1);

    private readonly Socket socket;
    private readonly RpcSettings settings;
    private readonly ILogger logger;
    private readonly ByteBudget budget;
    private readonly CancellationTokenSource stopping = new();
    private readonly Lock gate = new();
    private readonly Dictionary<IPAddress, Client> clients = [];
    private readonly HashSet<RpcConnection> connections = [];
    private readonly Dictionary<RpcConnection, long> strangersSince = [];
    private readonly Lobby lobby = new();
    private readonly ITimer watchdog;
    private long? lastWarning;

    /// <summary>Takes the port. Clients that connect wait until <see cref="Start"/>.</summary>
    /// <exception cref="SocketException">The port cannot be had.</exception>
    public RpcListener(IPEndPoint address, RpcSettings settings)
    {
        (this.settings, logger) = (settings, settings.Logger);
        budget = new(settings.Limits.BytesInFlight);
        socket = Bind(address, SocketType.Stream);
        socket.Listen(Math.Max(settings.Limits.Connections, 128));
        Address = (IPEndPoint)socket.LocalEndPoint!;
        watchdog = settings.Time.CreateTimer(_ => CloseStalled(), null, WatchInterval, WatchInterval);
    }

    public IPEndPoint Address { get; }

    public long BytesInFlight => budget.Used;

    /// <summary>Binds a socket. The IPv6 wildcard takes IPv4 too.</summary>
    public static Socket Bind(IPEndPoint address, SocketType type)
    {
        var protocol = type == SocketType.Stream ? ProtocolType.Tcp : ProtocolType.Udp;
        var socket = new Socket(address.AddressFamily, type, protocol);
        try
        {
            if (address.Address.Equals(IPAddress.IPv6Any))
            {
                socket.DualMode = true;
            }

            socket.Bind(address);
            return socket;
        }
        catch
        {
            socket.Dispose();
            throw;
        }
    }

    public void Start(RpcDispatcher dispatcher) =>
        new Thread(() => Accept(dispatcher)) { Name = "rpc accept", IsBackground = true }.UnsafeStart();

    public RpcPeer[] Peers() => Array.ConvertAll(Connections(_ => true), connection => connection.Peer);

    /// <summary>Gives up the port, closes every connection and cancels the calls. It may be called twice.</summary>
    public void Close()
    {
        _ = stopping.CancelAsync();
        socket.Dispose();
        watchdog.Dispose();
        CloseConnections();
    }

    public void CloseConnections() => Array.ForEach(Connections(_ => true), connection => connection.Dispose());

    /// <summary>Closes, and waits until no call is running.</summary>
    public async ValueTask DisposeAsync()
    {
        Close();
        await Task.WhenAll(Connections(_ => true).Select(connection => connection.Finished));
    }

    private RpcConnection[] Connections(Func<RpcConnection, bool> filter)
    {
        lock (gate)
        {
            return [.. connections.Where(filter)];
        }
    }

    private void Accept(RpcDispatcher dispatcher)
    {
        while (!stopping.IsCancellationRequested)
        {
            Socket? accepted = null;
            try
            {
                lobby.ServeUntilReadable(socket);
                accepted = socket.Accept();
                if (TryAdmit(accepted, dispatcher) is { } connection)
                {
                    lobby.Start(connection, isCrowded: HasQueue());
                    continue;
                }
            }
            catch (Exception e) when (RpcConnection.IsDisconnection(e))
            {
                if (accepted is null && !stopping.IsCancellationRequested)
                {
                    // Most likely the process is out of file descriptors, which an instant retry will not mend.
                    Warn("any client", e.Message);
                    Thread.Sleep(50);
                }
            }

            accepted?.Dispose();
        }
    }

    private bool HasQueue()
    {
        try
        {
            return socket.Poll(0, SelectMode.SelectRead);
        }
        catch (Exception e) when (RpcConnection.IsDisconnection(e))
        {
            return false;
        }
    }

    private RpcConnection? TryAdmit(Socket accepted, RpcDispatcher dispatcher)
    {
        var address = new RpcPeer(accepted.RemoteEndPoint!, Address).Address;
        var isStranger = !settings.IsClient(address);
        lock (gate)
        {
            var client = clients.GetValueOrDefault(address) ?? new(new(settings.Limits.BytesInFlight / 2, budget));
            var refusal = FindLimitReached(client);
            if (refusal is not null || isStranger)
            {
                Warn(address.ToString(), refusal ?? "neither 'allow' nor 'exports' has its address");
            }

            if (refusal is not null || stopping.IsCancellationRequested
                || (isStranger && strangersSince.Count >= RpcLimits.StrangerConnections))
            {
                return null;
            }

            var connection = new RpcConnection(accepted, dispatcher, settings, client.Budget, stopping.Token);
            connections.Add(connection);
            clients[address] = client;
            client.Connections++;
            if (isStranger)
            {
                strangersSince.Add(connection, settings.Time.GetTimestamp());
            }

            _ = ForgetAsync(connection, client);
            return connection;
        }
    }

    private string? FindLimitReached(Client client)
    {
        if (connections.Count >= settings.Limits.Connections)
        {
            return "the server has reached 'max-connections'";
        }

        var isAtLimit = client.Connections >= settings.Limits.ConnectionsPerClient;
        return isAtLimit ? "that address has reached 'max-client-connections'" : null;
    }

    private async Task ForgetAsync(RpcConnection connection, Client client)
    {
        await connection.Finished;
        lock (gate)
        {
            connections.Remove(connection);
            strangersSince.Remove(connection);
            client.Connections--;
            if (client.Connections == 0)
            {
                clients.Remove(connection.Peer.Address);
            }
        }
    }

    private void CloseStalled() => Array.ForEach(
        Connections(connection => connection.IsStalled || HasOverstayed(connection)),
        connection => connection.Dispose());

    private bool HasOverstayed(RpcConnection connection) =>
        strangersSince.TryGetValue(connection, out var since)
        && settings.Time.GetElapsedTime(since) > settings.Limits.RecordTime;

    private void Warn(string client, string reason)
    {
        if (lastWarning is not { } last || settings.Time.GetElapsedTime(last) > WarningInterval)
        {
            lastWarning = settings.Time.GetTimestamp();
            LogRefusal(client, reason);
        }
    }

    [LoggerMessage(LogLevel.Warning, "Refusing {Client}: {Reason}. Further refusals go unreported for a minute")]
    private partial void LogRefusal(string client, string reason);

    private sealed class Client(ByteBudget budget)
    {
        public ByteBudget Budget { get; } = budget;

        public int Connections { get; set; }
    }
}
