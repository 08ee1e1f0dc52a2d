using System.Net;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.State;

/// <summary>One incarnation of an NFSv4 client, of any minor version.</summary>
internal sealed class Nfs4Client(ulong id, ClientIdentity identity, RecordKey key, IPAddress address, TimeSpan lease)
    : Client(key, address)
{
    public ulong Id { get; } = id;

    public ClientIdentity Identity { get; } = identity;

    public bool UsesSessions => Key.Kind == RecordKey.Sessions;

    public uint MinorVersion { get; set; }

    public bool IsConfirmed { get; set; }

    /// <summary>It has agreed on SP4_MACH_CRED.</summary>
    public bool ProtectsState { get; set; }

    /// <summary>Its calls that are running. However long they wait for the store, its lease does not run out.</summary>
    public int RunningCalls { get; set; }

    /// <summary>The connection of its last call. An NFSv4.0 GETATTR names no client, and is matched by this.</summary>
    public IRpcConnection? Connection { get; set; }

    public ICallbackPath? Callbacks { get; set; }

    public int DelegationCount { get; set; }

    /// <summary>Its delegations that were taken away and that it has not given up yet.</summary>
    public int RevokedCount { get; set; }

    /// <summary>Its record from before the restart had a lost delegation. That stays until it has reclaimed.</summary>
    public bool HadLostDelegation { get; set; }

    public bool HasFinishedReclaim { get; set; }

    public int GraceRefusals { get; set; }

    /// <summary>NFSv4.0: the verifier that confirmed it, and an update that waits to be confirmed.</summary>
    public ulong ConfirmVerifier { get; set; }

    public (ulong Verifier, ICallbackPath? Callbacks)? Proposal { get; set; }

    /// <summary>NFSv4.0: its open owners and lock owners.</summary>
    public Dictionary<(bool IsLock, string Name), OwnerSequence> Owners { get; } = [];

    public List<Session> Sessions { get; } = [];

    /// <summary>The sequence id and the results of its last CREATE_SESSION.</summary>
    public uint CreateSequence { get; set; }

    public byte[]? CreateResults { get; set; }

    public override ClientRecord Record => new(
        (uint)lease.TotalSeconds,
        $"{Address}",
        Identity.Principal,
        Identity.Verifier,
        LostDelegation: RevokedCount > 0 || HadLostDelegation)
    {
        Protection = Protection,
    };

    protected override string OwnName => Identity.Name.Name;

    /// <summary>Whether someone who uses its name is this client, or its next incarnation.</summary>
    /// <remarks>
    /// Linux names itself by its host name, which cloned machines share. So the name counts only from the client's
    /// own address, as after a restart, or together with its verifier, as after a move. Anyone else who has the name
    /// becomes a separate client.
    /// </remarks>
    public bool IsSameMachine(ulong verifier, RpcPeer peer) =>
        Trusts(peer) && (verifier == Identity.Verifier || peer.Address.Equals(Address));
}

/// <param name="Verifier">Changes when the client restarts.</param>
internal sealed record ClientIdentity(RecordKey Name, ulong Verifier, Principal Principal)
{
    /// <summary>The key of its record if another client has its name already.</summary>
    public RecordKey NamesakeKey => Name with { Name = $"{Name.Name}\0{Verifier:x16}" };
}

/// <param name="Name">Set if Kerberos has proved it.</param>
internal readonly record struct Principal(AuthFlavor Flavor, uint Uid, string? Name = null)
{
    public bool IsProved => Name is not null;

    public static Principal Of(Credential credential) =>
        new(credential.Flavor, credential.Uid, credential.Principal?.Name);

    /// <summary>Whether another may end what this one made. Anyone can claim an id, so that protects nothing.</summary>
    public bool Admits(Principal other) => !IsProved || this == other;
}

/// <summary>The way to call an NFSv4 client. Calls start under the state lock, so they block on nothing.</summary>
internal interface ICallbackPath
{
    bool IsUp { get; }

    /// <returns>Whether the client took the recall.</returns>
    Task<bool> RecallAsync(Delegation delegation);

    /// <returns>Null if the client gave no usable answer.</returns>
    Task<(ulong Change, ulong Size)?> GetAttributesAsync(Delegation delegation);

    /// <summary>Says that a lock that was denied is worth asking for again.</summary>
    void NotifyLock(byte[] handle, string owner);

    /// <summary>Frees the connection, if the server made one.</summary>
    void Close();
}
