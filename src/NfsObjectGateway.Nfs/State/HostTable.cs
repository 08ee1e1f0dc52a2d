using System.Net;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.State;

/// <summary>An NLM client. It has no lease: its locks stay until it unlocks or says that it has restarted.</summary>
internal sealed class NlmHost(string name, IPAddress address, IPAddress server, TimeSpan lease)
    : Client(KeyOf(name, address), address)
{
    public string Name { get; } = name;

    /// <summary>The address that it calls, which is the one that it takes callbacks from.</summary>
    public IPAddress Server { get; } = server;

    /// <summary>Its NSM state number, which changes when it restarts. Zero until it has sent one.</summary>
    public uint Incarnation { get; set; }

    public override ClientRecord Record { get; } = new((uint)lease.TotalSeconds, $"{server}");

    protected override string OwnName => Name;

    public bool HasRestarted(uint incarnation) => Incarnation != 0 && incarnation != 0 && Incarnation != incarnation;

    public override bool Trusts(RpcPeer peer) => peer.Address.Equals(Address) && base.Trusts(peer);

    // Names alone are not enough, as many machines are called localhost, and addresses are shared behind NAT.
    public static RecordKey KeyOf(string name, IPAddress address) => new(RecordKey.Nlm, $"{address} {name}");

    public static IPAddress AddressIn(RecordKey key) => IPAddress.Parse(key.Name.Split(' ')[0]);
}

internal sealed class HostTable(ServerState state)
{
    private readonly Dictionary<RecordKey, NlmHost> hosts = [];

    public IEnumerable<NlmHost> All => hosts.Values;

    /// <summary>Finds or adds a host. It is null if there are too many.</summary>
    public NlmHost? Get(string name, IPAddress address, IPAddress server)
    {
        var key = NlmHost.KeyOf(name, address);
        if (!hosts.TryGetValue(key, out var host))
        {
            if (hosts.Count >= state.Limits.Clients
                || All.Count(other => other.Address.Equals(address)) >= state.Limits.ClientsPerAddress)
            {
                return null;
            }

            host = hosts[key] = new(name, address, server, state.Lease);
        }

        host.LastHeard = state.Now;
        return host;
    }

    /// <summary>Drops all that a host holds, if it has restarted. Only the host's own address can say so.</summary>
    /// <param name="name">
    /// With or without a domain, as a host's lock manager and its monitor may differ in that.
    /// </param>
    /// <param name="incarnation">Its state number now, or null if it has let go of everything.</param>
    public void Forget(string name, RpcPeer peer, uint? incarnation) => Forget(
        host => host.Trusts(peer)
            && IsSameName(host.Name, name)
            && (incarnation is not { } now || host.HasRestarted(now)),
        "it has restarted");

    /// <param name="cause">For the log, if a host still has locks.</param>
    public void Forget(Func<NlmHost, bool> isOver, string cause)
    {
        foreach (var host in All.Where(isOver).ToList())
        {
            hosts.Remove(host.Key);
            state.Log.Stripped(host, cause);
            state.Strip(host);
        }
    }

    /// <summary>Forgets hosts that have held nothing for a while, so that they cause no grace period.</summary>
    public void Sweep() =>
        Forget(host => !host.HasState && state.Since(host.LastHeard) > state.Lease * 3, "it was idle");

    private static bool IsSameName(string one, string other) =>
        $"{one}.".StartsWith($"{other}.", StringComparison.OrdinalIgnoreCase)
        || other.StartsWith($"{one}.", StringComparison.OrdinalIgnoreCase);
}
