using System.Net;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Monitoring;

/// <summary>Who is using the server at one moment.</summary>
internal sealed record ServerStatus(IReadOnlyList<ClientStatus> Clients, bool InGrace, long BytesInFlight)
{
    private static readonly ProgramId Nfs4 = new(100003, 4);

    public int Connections => Clients.Sum(client => client.Connections);

    public int Opens => Clients.Sum(client => client.Opens);

    public int Locks => Clients.Sum(client => client.Locks);

    public int Delegations => Clients.Sum(client => client.Delegations);

    public static ServerStatus Take(ServerState? state, RpcPeer[] peers, long bytesInFlight)
    {
        var connections = peers.CountBy(peer => new Origin(peer.Address, peer.LastProgram == Nfs4)).ToDictionary();
        var (clients, inGrace) =
            state?.Run(() => (ListClients(state, connections), state.Grace.IsActive)) ?? ([], false);
        foreach (var ((address, isNfs4), count) in connections)
        {
            clients.Add(new(address, "", isNfs4 ? "4" : "3") { Connections = count });
        }

        return new(clients, inGrace, bytesInFlight);
    }

    /// <param name="connections">They are moved out of it as clients are found for them.</param>
    private static List<ClientStatus> ListClients(ServerState state, Dictionary<Origin, int> connections)
    {
        var listed = new List<ClientStatus>();
        var clients = state.Clients.All.Where(client => client.IsConfirmed).Concat<Client>(state.Hosts.All);
        foreach (var client in clients.OrderBy(client => (!IsConnected(client), state.Clients.IsSilent(client))))
        {
            connections.Remove(new(client.Address, client is Nfs4Client), out var count);

            // One that has unmounted is remembered for a while, in case it has only been cut off.
            var status = Describe(state, client, count);
            if (count > 0 || status.Opens + status.Locks + status.Delegations > 0 || IsConnected(client))
            {
                listed.Add(status);
            }
        }

        return listed;
    }

    private static bool IsConnected(Client client) => client is Nfs4Client { Connection.IsClosed: false };

    private static ClientStatus Describe(ServerState state, Client client, int connections)
    {
        var nfs4 = client as Nfs4Client;
        return new(client.Address, client.ShownName, nfs4 is null ? "3" : $"4.{nfs4.MinorVersion}")
        {
            Connections = connections,
            Opens = client.OpenCount,
            Locks = client.LockCount,
            Delegations = nfs4 is null ? 0 : nfs4.DelegationCount - nfs4.RevokedCount,
            IsSilent = state.Clients.IsSilent(client),
        };
    }

    /// <summary>One machine can be an NFSv3 and an NFSv4 client at once.</summary>
    private readonly record struct Origin(IPAddress Address, bool IsNfs4);
}

/// <summary>An NFSv4 client, an NLM host, or an address that has connections and is neither.</summary>
/// <param name="Name">What the client calls itself, if anything. It can be any text.</param>
/// <param name="Version">3, 4.0, 4.1 or 4.2, or 4 for a connection that has no client id yet.</param>
internal sealed record ClientStatus(IPAddress Address, string Name, string Version)
{
    /// <summary>Those of the address. Where clients share one, they count for the first.</summary>
    public int Connections { get; init; }

    public int Opens { get; init; }

    public int Locks { get; init; }

    public int Delegations { get; init; }

    /// <summary>Its lease has run out, and it keeps its state only until another client needs it.</summary>
    public bool IsSilent { get; init; }
}
