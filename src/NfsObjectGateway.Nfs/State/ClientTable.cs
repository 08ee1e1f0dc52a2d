using System.Net;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.State;

/// <summary>NFSv4 clients with their leases, sessions and owners.</summary>
internal sealed class ClientTable(ServerState state)
{
    /// <summary>How many leases a silent client without state, or an unused owner, is remembered for.</summary>
    private const int IdleLeases = 6;

    private readonly Dictionary<uint, Nfs4Client> byNumber = [];
    private readonly Dictionary<RecordKey, List<Nfs4Client>> byName = [];
    private readonly Queue<uint> forgotten = new();
    private readonly Dictionary<Guid, Session> sessions = [];
    private readonly Allowance slots = new(state.Limits.Slots);
    private long lastOwnerSweep = state.Now;

    public IEnumerable<Nfs4Client> All => byNumber.Values;

    /// <summary>A quarter is added to the lease, as Linux renews as late as five sixths into it.</summary>
    private TimeSpan Silence => state.Lease * 1.25;

    /// <summary>Finds, among the clients of one name, the one on the caller's machine.</summary>
    /// <remarks>
    /// One machine can have two clients of one name: a connection that lacks the TLS or the privileged port which
    /// the first requires becomes a second. The caller gets the best protected one that its connection qualifies for.
    /// After a restart that one may exist only as a record so far, and then no less protected one is returned.
    /// </remarks>
    public Nfs4Client? Find(ClientIdentity identity, RpcPeer peer, bool confirmed)
    {
        var least = FindExpected(identity, peer)?.Protection ?? Protection.None;
        return Namesakes(identity)
            .Where(client => client.IsConfirmed == confirmed && client.Protection.HasFlag(least))
            .Where(client => client.IsSameMachine(identity.Verifier, peer))
            .MaxBy(client => (client.Identity.Verifier == identity.Verifier, client.Protection));
    }

    public Nfs4Client? Find(ulong id, bool usesSessions, RpcPeer peer)
    {
        var client = byNumber.GetValueOrDefault((uint)id);
        return client?.Id == id && client.UsesSessions == usesSessions && client.Trusts(peer) ? client : null;
    }

    public Session? Find(Guid id, RpcPeer peer) =>
        sessions.TryGetValue(id, out var session) && session.Trusts(peer) ? session : null;

    /// <summary>Whether this run gave out the id, to a client that it has forgotten not long ago.</summary>
    public bool HasExpired(ulong id) => id >> 32 == state.Boot && forgotten.Contains((uint)id);

    /// <summary>Adds an unconfirmed client, in place of any other of that name and machine.</summary>
    public Attempt Add(ClientIdentity identity, RpcPeer peer, out Nfs4Client? client)
    {
        client = null;
        RemoveUnconfirmed(identity, peer);
        var room = MakeRoom(peer.Address);
        if (!room.IsOk)
        {
            return room;
        }

        if (ChooseKey(identity, peer) is not { } key)
        {
            return NfsStatus.ClidInUse;
        }

        client = new(NewId(), identity, key, peer.Address, state.Lease)
        {
            LastHeard = state.Now,
            Protection = state.Grace.Expected.GetValueOrDefault(key).Protection,
        };
        byNumber.Add((uint)client.Id, client);
        byName.TryAdd(identity.Name, []);
        byName[identity.Name].Add(client);
        return NfsStatus.Ok;
    }

    public void RemoveUnconfirmed(ClientIdentity identity, RpcPeer peer)
    {
        if (Find(identity, peer, confirmed: false) is { } replaced)
        {
            Remove(replaced);
        }
    }

    /// <summary>Says whether a user may take over a client's name. Not while another user's client is active.</summary>
    public Attempt CheckPrincipal(Nfs4Client? holder, Principal claimant)
    {
        if (holder is null || holder.Identity.Principal == claimant)
        {
            return NfsStatus.Ok;
        }

        if (IsSilent(holder))
        {
            return Evict(holder, "another user took its name");
        }

        return holder.HasState || holder.Sessions.Count > 0 ? NfsStatus.ClidInUse : NfsStatus.Ok;
    }

    /// <summary>
    /// Whether confirming a client would end one that it may not. Since it was added, another user may have gained
    /// state under its name, or its earlier incarnation may have come to need a better connection.
    /// </summary>
    public bool IsNameTaken(Nfs4Client client, RpcPeer peer)
    {
        if (client.IsConfirmed)
        {
            return false;
        }

        var earlier = Find(client.Identity, peer, confirmed: true);
        return (earlier is { HasState: true } && earlier.Identity.Principal != client.Identity.Principal)
            || Namesakes(client.Identity).Exists(
                other => other.IsConfirmed && other != earlier && other.Key == client.Key);
    }

    /// <summary>Confirms a client, which ends its earlier incarnation.</summary>
    public void Confirm(Nfs4Client client, RpcPeer peer)
    {
        if (!client.IsConfirmed && Find(client.Identity, peer, confirmed: true) is { } earlier)
        {
            state.Log.Stripped(earlier, "it has restarted");
            Remove(earlier);
        }

        client.IsConfirmed = true;
        Renew(client);
    }

    public void Renew(Nfs4Client client)
    {
        var wasSilent = IsSilent(client);
        client.LastHeard = state.Now;
        if (wasSilent)
        {
            _ = UpdateRecord(client);
        }
    }

    /// <summary>Starts anew the leases that had not run out at some moment.</summary>
    public void ExtendLeases(long liveAt)
    {
        foreach (var client in All.Where(client => state.Time.GetElapsedTime(client.LastHeard, liveAt) <= Silence))
        {
            client.LastHeard = state.Now;
        }
    }

    /// <summary>Whether the lease has run out.</summary>
    public bool IsSilent(Client client) =>
        client is Nfs4Client { RunningCalls: 0 } && state.Since(client.LastHeard) > Silence;

    /// <summary>Removes a silent client that is in another's way, once it is sure that it can never reclaim.</summary>
    /// <param name="need">Who needs its state gone, for the log.</param>
    public Attempt Evict(Nfs4Client client, string need)
    {
        var erased = UpdateRecord(client);
        if (!erased.IsOk)
        {
            return erased;
        }

        state.Log.Stripped(client, $"it was silent for longer than 'lease', and {need}");
        Remove(client);
        return Attempt.Again;
    }

    public void Remove(Nfs4Client client)
    {
        byNumber.Remove((uint)client.Id);
        forgotten.Enqueue((uint)client.Id);
        if (forgotten.Count > state.Limits.Clients)
        {
            forgotten.Dequeue();
        }

        var namesakes = Namesakes(client.Identity);
        namesakes.Remove(client);
        if (namesakes.Count == 0)
        {
            byName.Remove(client.Identity.Name);
        }

        client.Sessions.ToList().ForEach(Remove);
        client.Callbacks?.Close();
        state.Strip(client);
    }

    /// <returns>Null if the client is at its limit of sessions.</returns>
    public Session? AddSession(Nfs4Client client, ChannelLimits wanted, RpcPeer creator)
    {
        if (client.Sessions.Count >= state.Limits.SessionsPerClient)
        {
            return null;
        }

        var count = slots.HasRoom(client.Origin) ? Math.Min(wanted.Slots, state.Limits.SlotsPerSession) : 1;
        var session = new Session(Guid.NewGuid(), client, wanted with { Slots = count }, creator.Offers());
        slots.Charge(client.Origin, count);
        sessions.Add(session.Id, session);
        client.Sessions.Add(session);
        return session;
    }

    public void Remove(Session session)
    {
        slots.Charge(session.Client.Origin, -session.Slots.Length);
        sessions.Remove(session.Id);
        session.Client.Sessions.Remove(session);
    }

    /// <summary>Finds or adds an NFSv4.0 owner. It is null if the client has too many.</summary>
    public OwnerSequence? Owner(Nfs4Client client, string name, bool isLock)
    {
        if (!client.Owners.TryGetValue((isLock, name), out var owner)
            && state.HasRoom(client, client.Owners.Count, state.Limits.OpensPerClient))
        {
            owner = client.Owners[(isLock, name)] = new(new(client, name), isLock);
            state.Charge(client, 1);
        }

        owner?.LastUsed = state.Now;
        return owner;
    }

    public void Remove(OwnerSequence owner)
    {
        if (owner.Closed is { } closed)
        {
            state.Retire(closed);
        }

        if (((Nfs4Client)owner.Id.Client).Owners.Remove((owner.IsLock, owner.Id.Name)))
        {
            state.Charge(owner.Id.Client, -1);
        }
    }

    public void Sweep()
    {
        var sweepsOwners = state.Since(lastOwnerSweep) > state.Lease;
        if (sweepsOwners)
        {
            lastOwnerSweep = state.Now;
        }

        foreach (var client in All.ToList())
        {
            _ = UpdateRecord(client);
            if (IsSilent(client) && (!client.IsConfirmed || (!client.HasState && IsIdle(client.LastHeard))))
            {
                Remove(client);
            }
            else if (IsSilent(client) && state.IsShortOfRoom(client))
            {
                _ = Evict(client, "others needed the room");
            }
            else if (sweepsOwners)
            {
                client.Owners.Values
                    .Where(owner => owner is { Grants.Count: 0, Running: null } && IsIdle(owner.LastUsed))
                    .ToList()
                    .ForEach(Remove);
            }
        }
    }

    /// <summary>Brings a client's record up to date. A silent one has none, so no server waits for it.</summary>
    public Attempt UpdateRecord(Nfs4Client client)
    {
        if (!client.IsOnRecord || client.IsGone)
        {
            return NfsStatus.Ok;
        }

        return Attempt.Once(state.Records.Set(client.Key, IsSilent(client) ? null : client.Record));
    }

    private List<Nfs4Client> Namesakes(ClientIdentity identity) => byName.GetValueOrDefault(identity.Name) ?? [];

    /// <summary>Finds the record that the last server left of the caller's machine.</summary>
    private (RecordKey Key, Protection Protection)? FindExpected(ClientIdentity identity, RpcPeer peer)
    {
        (RecordKey Key, Protection Protection)? best = null;
        foreach (var key in new[] { identity.NamesakeKey, identity.Name })
        {
            if (state.Grace.Expected.TryGetValue(key, out var record) && record.IsSameMachine(identity.Verifier, peer)
                && (best is null || record.Protection > best.Value.Protection))
            {
                best = (key, record.Protection);
            }
        }

        return best;
    }

    /// <summary>Chooses a new client's record key: the one that it had before the restart, or a free one.</summary>
    private RecordKey? ChooseKey(ClientIdentity identity, RpcPeer peer)
    {
        var earlier = Find(identity, peer, confirmed: true);
        bool IsInUse(RecordKey key) => Namesakes(identity).Exists(other => other != earlier && other.Key == key);

        if (FindExpected(identity, peer) is { } expected && !IsInUse(expected.Key))
        {
            // A stranger under its name would keep it from reclaiming.
            return state.Grace.Expected[expected.Key].Principal.Admits(identity.Principal) ? expected.Key : null;
        }

        foreach (var key in new[] { identity.Name, identity.NamesakeKey })
        {
            if (!IsInUse(key) && !state.Grace.Expected.ContainsKey(key))
            {
                return key;
            }
        }

        return null;
    }

    /// <summary>At the limit of an address or of the server, evicts the silent client that has least to lose.</summary>
    private Attempt MakeRoom(IPAddress address)
    {
        var limits = state.Limits;
        var neighbours = All.Where(other => other.Address.Equals(address));
        var isAddressFull =
            byNumber.Count >= limits.ClientsPerAddress && neighbours.Count() >= limits.ClientsPerAddress;
        if (!isAddressFull && byNumber.Count < limits.Clients)
        {
            return NfsStatus.Ok;
        }

        var candidates = isAddressFull ? neighbours : All;
        var silent = candidates.Where(IsSilent).MinBy(other => (other.HasState, other.LastHeard));
        return silent is null ? NfsStatus.Resource : Evict(silent, "a new client needed the room");
    }

    /// <summary>The low word is random, so that no client can guess another's id.</summary>
    private ulong NewId()
    {
        uint number;
        do
        {
            number = (uint)ServerState.RandomWord();
        }
        while (byNumber.ContainsKey(number));

        return ((ulong)state.Boot << 32) | number;
    }

    private bool IsIdle(long since) => state.Since(since) > state.Lease * IdleLeases;
}
