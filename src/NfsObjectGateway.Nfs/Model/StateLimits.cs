namespace NfsObjectGateway.Nfs.Model;

/// <summary>Bounds on what clients can make the server remember.</summary>
internal sealed record StateLimits
{
    /// <summary>NFSv4 client ids, and as many NLM hosts. Silent clients make room for new ones.</summary>
    public int Clients { get; init; } = 16384;

    public int ClientsPerAddress { get; init; } = 2048;

    public int SessionsPerClient { get; init; } = 8;

    public int SlotsPerSession { get; init; } = 64;

    /// <summary>Beyond this, or a quarter of it for one address, a new session gets one slot.</summary>
    public int Slots { get; init; } = 65536;

    /// <summary>Opens and lock stateids together, and as many NFSv4.0 owners.</summary>
    public int OpensPerClient { get; init; } = 65536;

    /// <summary>Locked ranges and waiting requests together.</summary>
    public int LocksPerClient { get; init; } = 16384;

    /// <summary>Requests of one address that wait for locks on one file.</summary>
    public int WaitersPerFile { get; init; } = 256;

    /// <summary>Connections to the NFSv4.0 clients at one address. Further ones get no delegations.</summary>
    public int CallbackConnections { get; init; } = 256;

    public int DelegationsPerClient { get; init; } = 16384;

    /// <summary>
    /// Stateids, owners and locks of all clients, and a quarter of it for one address. Beyond that each client still
    /// gets <see cref="Reserve"/>.
    /// </summary>
    public int Items { get; init; } = 1 << 19;

    public int Reserve { get; init; } = 64;
}
