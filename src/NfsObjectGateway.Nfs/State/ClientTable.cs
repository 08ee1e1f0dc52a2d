using System.Net;

namespace NfsObjectGateway.Nfs.State;

/// <summary>NFSv4 clients with their leases, sessions and owners.</summary>
internal sealed class ClientTable(ServerState state)
{
    /// <summary>How many leases a silent client without state, or an unused owner, is remembered for.</summary>
    private const int IdleLeases = 6;

    private readonly Dictionary<uint, Nfs4Client> byNumber = [];
    private readonly Dictionary<(RecordKey Key, bool IsConfirmed), Nfs4Client> byName = [];
    private readonly Queue<uint> forgotten = new();
    private readonly Dictionary<Guid, Session> sessions = [];
    private readonly Allowance slots = new(state.Limits.Slots);
    private long lastOwnerSweep = state.Now;

    public IEnumerable<Nfs4Client> All => byNumber.Values;

    public Nfs4Client? Find(RecordKey key, bool confirmed) => byName.GetValueOrDefault((key, confirmed));

    public Nfs4Client? Find(ulong id, bool usesSessions) =>
        byNumber.TryGetValue((uint)id, out var client) && client.Id == id && client.UsesSessions == usesSessions
            ? client
            : null;

    public Session? Find(Guid session) => sessions.GetValueOrDefault(session);

    /// <summary>Whether this run gave out the id, to a client that it has forgotten not long ago.</summary>
    public bool HasExpired(ulong id) => id >> 32 == state.Boot && forgotten.Contains((uint)id);

    /// <summary>Adds an unconfirmed client, in place of any other of that name.</summary>
    public Attempt Add(ClientIdentity identity, IPAddress address, out Nfs4Client? client)
    {
        client = null;
        if (Find(identity.Key, confirmed: false) is { } replaced)
        {
            Remove(replaced);
        }

        var limits = state.Limits;
        var neighbours = All.Where(other => other.Address.Equals(address));
        var crowd = byNumber.Count >= limits.ClientsPerAddress && neighbours.Count() >= limits.ClientsPerAddress
            ? neighbours
            : byNumber.Count >= limits.Clients ? All : null;
        if (crowd is not null)
        {
            var silent = crowd.Where(IsSilent).MinBy(other => (other.HasState, other.LastHeard));
            return silent is null ? NfsStatus.Resource : Evict(silent);
        }

        // Random, so that no client can guess another's id.
        uint number;
        do
        {
            number = (uint)ServerState.RandomWord();
        }
        while (byNumber.ContainsKey(number));

        client = new(((ulong)state.Boot << 32) | number, identity, address, state.Lease) { LastHeard = state.Now };
        byNumber.Add(number, client);
        byName.Add((identity.Key, false), client);
        return NfsStatus.Ok;
    }

    /// <summary>Says whether a name may pass to a stranger, which it does unless it holds live state.</summary>
    public Attempt Yield(Nfs4Client? holder, ClientIdentity to, IPAddress address) =>
        holder is null || !holder.IsStranger(to, address) ? NfsStatus.Ok
        : IsSilent(holder) ? Evict(holder)
        : holder.HasState || (holder.Sessions.Count > 0 && holder.Identity.Principal != to.Principal)
            ? NfsStatus.ClidInUse
        : NfsStatus.Ok;

    /// <summary>Confirms a client, which ends its earlier incarnation.</summary>
    public void Confirm(Nfs4Client client)
    {
        if (!client.IsConfirmed)
        {
            if (Find(client.Key, confirmed: true) is { } earlier)
            {
                Remove(earlier);
            }

            byName.Remove((client.Key, false));
            byName.Add((client.Key, true), client);
            client.IsConfirmed = true;
        }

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

    /// <summary>Whether the lease has run out. A quarter is added, as Linux renews as late as five sixths in.</summary>
    public bool IsSilent(Client client) =>
        client is Nfs4Client { RunningCalls: 0 } && state.Since(client.LastHeard) > state.Lease * 1.25;

    /// <summary>Removes a silent client that is in another's way, once it is sure that it can never reclaim.</summary>
    public Attempt Evict(Nfs4Client client)
    {
        var erased = UpdateRecord(client);
        if (!erased.IsOk)
        {
            return erased;
        }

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

        byName.Remove((client.Key, client.IsConfirmed));
        client.Sessions.ToList().ForEach(Remove);
        client.Callbacks?.Close();
        state.Strip(client);
    }

    /// <returns>Null if the client has its most sessions.</returns>
    public Session? AddSession(Nfs4Client client, ChannelLimits wanted)
    {
        if (client.Sessions.Count >= state.Limits.SessionsPerClient)
        {
            return null;
        }

        var count = slots.HasRoom(client.Origin) ? Math.Min(wanted.Slots, state.Limits.SlotsPerSession) : 1;
        var session = new Session(Guid.NewGuid(), client, wanted with { Slots = count });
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
            client.Owners.Add((isLock, name), owner = new(new(client, name), isLock));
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
        lastOwnerSweep = sweepsOwners ? state.Now : lastOwnerSweep;
        foreach (var client in All.ToList())
        {
            _ = UpdateRecord(client);
            if (IsSilent(client) && (!client.IsConfirmed || (!client.HasState && IsIdle(client.LastHeard))))
            {
                Remove(client);
            }
            else if (IsSilent(client) && state.IsCrowded(client))
            {
                _ = Evict(client);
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

    // A silent client has no record, so that no later server waits for it.
    private Attempt UpdateRecord(Nfs4Client client) => client.IsOnRecord && !client.IsGone
        ? Attempt.Once(state.Records.Set(client.Key, IsSilent(client) ? null : client.Record))
        : NfsStatus.Ok;

    private bool IsIdle(long since) => state.Since(since) > state.Lease * IdleLeases;
}
