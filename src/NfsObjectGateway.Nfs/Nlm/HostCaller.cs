using System.Net;
using System.Net.Sockets;
using NfsObjectGateway.Nfs.Portmap;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.Nlm;

/// <summary>Calls the lock manager or the status monitor of a client, which its own portmapper leads to.</summary>
internal sealed class HostCaller(ServerState state, int portmapperPort)
{
    /// <summary>Each call takes a thread and a connection. One host that is down must not take them all.</summary>
    private const int MostCallsPerHost = 8;

    private const int MostWaitingPerHost = 1024;

    private readonly Dictionary<IPAddress, (SemaphoreSlim Turns, int Users)> hosts = [];

    /// <summary>Makes a call that has no results. It may be called under the state lock.</summary>
    /// <param name="from">The address at which the host knows this server.</param>
    /// <returns>Whether the call was sent, after which the host may have acted on it.</returns>
    public async Task<bool> SendAsync(
        IPAddress host, IPAddress from, ProgramId program, uint procedure, Action<XdrWriter> arguments)
    {
        await Task.Yield();
        var (turns, users) = Count(host, 1);
        try
        {
            if (users > MostWaitingPerHost)
            {
                return false;
            }

            await turns.WaitAsync();
            var sent = await ExchangeAsync(host, from, new(program, procedure, Credential.Root), arguments);
            turns.Release();
            return sent;
        }
        finally
        {
            Count(host, -1);
        }
    }

    private async Task<bool> ExchangeAsync(
        IPAddress host, IPAddress from, CallHeader header, Action<XdrWriter> arguments)
    {
        using var limit = new CancellationTokenSource(state.Patience * 5, state.Time);
        using var either = CancellationTokenSource.CreateLinkedTokenSource(limit.Token, state.Stopping);
        var sent = false;
        try
        {
            var port = await FindPortAsync(host, header.Program, either.Token);
            using var connection = await ConnectAsync(new(host, port), from, either.Token);
            sent = true;

            // Some lock managers never answer a message. The time limit is then just how long the connection stays.
            await connection.CallAsync(header, arguments, either.Token);
        }
        catch (Exception e) when (e is IOException or XdrException or OperationCanceledException)
        {
            // The failure is dropped: the caller needs to know only whether the call was sent.
        }

        return sent;
    }

    private async Task<int> FindPortAsync(IPAddress host, ProgramId program, CancellationToken cancellation)
    {
        using var connection =
            await RpcConnection.ConnectAsync(new(host, portmapperPort), null, [], RpcLimits.Dialed, cancellation);

        // Version 2 knows only IPv4. Version 3 answers with an address, whose last two parts are the port.
        var isOld = host.AddressFamily == AddressFamily.InterNetwork;
        var header =
            new CallHeader(new(PortmapProgram.Number, isOld ? 2u : 3u), PortmapProgram.GetPort, Credential.None);
        var reply = await connection.CallAsync(header, WriteQuery, cancellation);
        var port = isOld ? reply.ReadUInt32() : (uint)(UniversalAddress.Parse(reply.ReadString())?.Port ?? 0);
        return port is > 0 and <= ushort.MaxValue ? (int)port : throw new RpcException("It is not registered.");

        void WriteQuery(XdrWriter query)
        {
            query.WriteUInt32(program.Number);
            query.WriteUInt32(program.Version);
            if (isOld)
            {
                query.WriteUInt32((uint)ProtocolType.Tcp);
                query.WriteUInt32(0);
            }
            else
            {
                query.WriteString("tcp6");
                query.WriteZeroWords(2);
            }
        }
    }

    // After a move to another node, the old address may not be one of this host's.
    private static async Task<RpcConnection> ConnectAsync(
        IPEndPoint target, IPAddress from, CancellationToken cancellation)
    {
        try
        {
            return await RpcConnection.ConnectAsync(target, from, [], RpcLimits.Dialed, cancellation);
        }
        catch (RpcException)
        {
            return await RpcConnection.ConnectAsync(target, null, [], RpcLimits.Dialed, cancellation);
        }
    }

    private (SemaphoreSlim Turns, int Users) Count(IPAddress host, int step)
    {
        lock (hosts)
        {
            var entry = hosts.TryGetValue(host, out var known) ? known : (Turns: new(MostCallsPerHost), Users: 0);
            entry.Users += step;
            hosts[host] = entry;
            if (entry.Users == 0)
            {
                hosts.Remove(host);
            }

            return entry;
        }
    }
}
