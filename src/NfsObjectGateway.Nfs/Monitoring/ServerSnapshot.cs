using System.Net;

namespace NfsObjectGateway.Nfs.Monitoring;

/// <summary>Who is using the server at one moment.</summary>
internal sealed record ServerSnapshot(IReadOnlyList<ClientSnapshot> Clients, bool InGrace, long BytesInFlight)
{
    public int Connections => Clients.Sum(client => client.Connections);

    public int Opens => Clients.Sum(client => client.Opens);

    public int Locks => Clients.Sum(client => client.Locks);

    public int Delegations => Clients.Sum(client => client.Delegations);
}

/// <summary>An NFSv4 client, an NLM host, or an address that has connections and is neither.</summary>
/// <param name="Name">What the client calls itself, if anything. It can be any text.</param>
/// <param name="Version">3, 4.0, 4.1 or 4.2.</param>
internal sealed record ClientSnapshot(IPAddress Address, string Name, string Version)
{
    /// <summary>Those of the address. Where clients share one, they count for the first.</summary>
    public int Connections { get; init; }

    public int Opens { get; init; }

    public int Locks { get; init; }

    public int Delegations { get; init; }

    /// <summary>Its lease has run out, and it keeps its state only until another client needs it.</summary>
    public bool IsSilent { get; init; }
}
