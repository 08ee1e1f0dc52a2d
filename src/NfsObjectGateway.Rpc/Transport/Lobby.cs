using System.Net.Sockets;

namespace NfsObjectGateway.Rpc.Transport;

/// <summary>Connections that wait for a thread of their own. Their short calls are answered meanwhile.</summary>
/// <remarks>
/// The runtime starts one thread at a time, and waits until each has been scheduled. On a busy machine that is
/// milliseconds, so the thousand clients that come after a failover would wait seconds for their first answer.
/// </remarks>
internal sealed class Lobby
{
    private static readonly TimeSpan PollTime = TimeSpan.FromMilliseconds(10);

    // Guards the fields below it, and is held while a call is answered.
    private readonly Lock gate = new();
    private readonly Queue<RpcConnection> waiting = [];
    private readonly Dictionary<Socket, RpcConnection> answered = [];
    private bool hasStarter;

    /// <param name="isCrowded">Whether more clients are waiting to be accepted.</param>
    public void Start(RpcConnection connection, bool isCrowded)
    {
        lock (gate)
        {
            if (hasStarter || isCrowded)
            {
                hasStarter = hasStarter || RpcConnection.TryStartThread("rpc start", StartThreads);
            }

            if (hasStarter)
            {
                waiting.Enqueue(connection);
                answered.Add(connection.Socket, connection);
                return;
            }
        }

        connection.Start();
    }

    /// <summary>Answers calls until a client waits at the listening socket, or the lobby is empty.</summary>
    public void ServeUntilReadable(Socket listener)
    {
        while (!listener.Poll(0, SelectMode.SelectRead) && Sockets() is [_, ..] sockets)
        {
            sockets.Add(listener);
            try
            {
                Socket.Select(sockets, null, null, PollTime);
            }
            catch (ObjectDisposedException)
            {
                // One of them has got its thread and ended since.
                continue;
            }

            sockets.ForEach(Answer);
        }
    }

    private List<Socket> Sockets()
    {
        lock (gate)
        {
            return [.. answered.Keys];
        }
    }

    private void Answer(Socket socket)
    {
        lock (gate)
        {
            if (answered.TryGetValue(socket, out var connection) && !connection.TryAnswerWithoutThread())
            {
                answered.Remove(socket);
            }
        }
    }

    private void StartThreads()
    {
        while (TakeNext() is { } connection)
        {
            connection.Start();
        }
    }

    private RpcConnection? TakeNext()
    {
        lock (gate)
        {
            if (!waiting.TryDequeue(out var connection))
            {
                hasStarter = false;
                return null;
            }

            answered.Remove(connection.Socket);
            return connection;
        }
    }
}
