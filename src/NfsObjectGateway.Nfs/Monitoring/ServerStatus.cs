using System.Net;
using System.Text;
using NfsObjectGateway.Nfs.State;

namespace NfsObjectGateway.Nfs.Monitoring;

/// <summary>Who is using the server at one moment.</summary>
internal sealed record ServerStatus(IReadOnlyList<ClientStatus> Clients, bool InGrace, long BytesInFlight)
{
    public int Connections => Clients.Sum(client => client.Connections);

    public int Opens => Clients.Sum(client => client.Opens);

    public int Locks => Clients.Sum(client => client.Locks);

    public int Delegations => Clients.Sum(client => client.Delegations);

    /// <param name="connections">By address. They are moved out of it as clients are found for them.</param>
    public static ServerStatus Take(ServerState? state, Dictionary<IPAddress, int> connections, long bytesInFlight)
    {
        var (clients, inGrace) =
            state?.Run(() => (ListClients(state, connections), state.Grace.IsActive)) ?? ([], false);
        clients.AddRange(connections.Select(v3 => new ClientStatus(v3.Key, "", "3") { Connections = v3.Value }));
        return new(clients, inGrace, bytesInFlight);
    }

    private static List<ClientStatus> ListClients(ServerState state, Dictionary<IPAddress, int> connections)
    {
        var listed = new List<ClientStatus>();
        var clients = state.Clients.All.Where(client => client.IsConfirmed).Concat<Client>(state.Hosts.All);
        foreach (var client in clients.OrderBy(state.Clients.IsSilent))
        {
            connections.Remove(client.Address, out var count);
            listed.Add(Describe(state, client, count));
        }

        return listed;
    }

    private static ClientStatus Describe(ServerState state, Client client, int connections)
    {
        var nfs4 = client as Nfs4Client;
        var name = Encoding.UTF8.GetString(Opaque.Bytes(nfs4?.Identity.Name.Name ?? ((NlmHost)client).Name));
        return new(client.Address, name, nfs4 is null ? "3" : $"4.{nfs4.MinorVersion}")
        {
            Connections = connections,
            Opens = client.OpenCount,
            Locks = client.LockCount,
            Delegations = nfs4 is null ? 0 : nfs4.DelegationCount - nfs4.RevokedCount,
            IsSilent = state.Clients.IsSilent(client),
        };
    }
}

/// <summary>An NFSv4 client, an NLM host, or an address that has connections and is neither.</summary>
/// <param name="Name">What the client calls itself, if anything. It can be any text.</param>
/// <param name="Version">3, 4.0, 4.1 or 4.2.</param>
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
