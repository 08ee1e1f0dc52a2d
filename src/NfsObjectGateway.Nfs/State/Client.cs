using System.Net;
using System.Text;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.State;

/// <summary>Something that holds opens and locks: an NFSv4 client id or an NLM host.</summary>
internal abstract class Client(RecordKey key, IPAddress address)
{
    /// <summary>The key of its record, which no other machine's client has.</summary>
    public RecordKey Key { get; } = key;

    public IPAddress Address { get; set; } = address;

    /// <summary>Its first address, whose share of the limits it uses.</summary>
    public IPAddress Origin { get; } = address;

    /// <summary>Its opens, lock stateids and delegations, by the last word of their stateids.</summary>
    public Dictionary<uint, Grant> Grants { get; } = [];

    /// <summary>The files on which it has locked ranges or waiting requests, and how many on each.</summary>
    public Dictionary<FileState, int> LockedFiles { get; } = [];

    public int OpenCount { get; set; }

    public int LockGrantCount { get; set; }

    public int LockCount { get; set; }

    /// <summary>All that it is charged for under <see cref="StateLimits.Items"/>.</summary>
    public int Items { get; set; }

    public long LastHeard { get; set; }

    /// <summary>It has been given state, so it has a record for as long as its lease runs.</summary>
    public bool IsOnRecord { get; set; }

    public bool IsGone { get; set; }

    /// <summary>All that the exports which it has used require. A connection with less cannot speak for it.</summary>
    public Protection Protection { get; set; }

    public bool HasState => OpenCount > 0 || LockCount > 0 || this is Nfs4Client { DelegationCount: > 0 };

    /// <summary>What it calls itself, which can be any text.</summary>
    public string ShownName => Encoding.UTF8.GetString(Opaque.Bytes(OwnName));

    /// <summary>The value of its record.</summary>
    public abstract ClientRecord Record { get; }

    protected abstract string OwnName { get; }

    public virtual bool Trusts(RpcPeer peer) => peer.Has(Protection);
}

/// <summary>An open owner or a lock owner.</summary>
internal readonly record struct OwnerId(Client Client, string Name);
