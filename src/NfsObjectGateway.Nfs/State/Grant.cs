namespace NfsObjectGateway.Nfs.State;

/// <param name="Boot">Tells this run of the server from the others.</param>
/// <param name="Tag">Random, so that no client can guess another's stateid.</param>
internal readonly record struct StateId(uint Sequence, uint Boot, uint ClientNumber, uint Tag)
{
    public static StateId Anonymous => default;

    public static StateId Bypass => new(uint.MaxValue, uint.MaxValue, uint.MaxValue, uint.MaxValue);

    public static StateId Current => new(1, 0, 0, 0);

    public static StateId Invalid => new(uint.MaxValue, 0, 0, 0);

    public bool IsSpecial => Boot is 0 or uint.MaxValue;
}

/// <summary>What a stateid stands for.</summary>
internal abstract class Grant(Client client, FileState file)
{
    public Client Client { get; } = client;

    public FileState File { get; } = file;

    public StateId Id { get; set; }

    /// <summary>For NFSv4.0, the owner whose requests about this are numbered.</summary>
    public OwnerSequence? Sequence { get; init; }

    /// <summary>Zero is skipped, as it stands for the current sequence id.</summary>
    public StateId Advance() => Id = Id with { Sequence = Math.Max(Id.Sequence + 1, 1) };
}

[Flags]
internal enum Share : uint
{
    None = 0,
    Read = 1,
    Write = 2,
    Both = 3,
}

/// <summary>All that one owner has opened a file for, or an NLM share.</summary>
internal sealed class Open(OwnerId owner, FileState file) : Grant(owner.Client, file)
{
    private List<OpenMode>? truncations;
    private Principal? opener;

    public OwnerId Owner { get; } = owner;

    /// <summary>What its OPENs have been answered with.</summary>
    public OpenMode Granted { get; set; }

    /// <summary>That, and what the OPENs that are truncating the file hold until they have.</summary>
    public OpenMode Mode => truncations?.Aggregate(Granted, static (all, one) => all.With(one)) ?? Granted;

    public bool IsClosed { get; set; }

    public List<LockGrant> Locks { get; } = [];

    public void NoteOpener(Principal principal)
    {
        // Some clients use one owner for all their users.
        opener = opener is null || opener == principal ? principal : default(Principal);
    }

    /// <summary>Whether someone may close it or lock under it. With Kerberos, only its user or machine may.</summary>
    public bool BelongsTo(Principal principal) =>
        opener?.Admits(principal) != false
        || (principal.IsProved && Client is Nfs4Client client && client.Identity.Principal == principal);

    public void BeginTruncation(OpenMode mode) => (truncations ??= []).Add(mode);

    public void EndTruncation(OpenMode mode) => truncations!.Remove(mode);
}

/// <param name="Alone">The kinds of access that an OPEN asked for by themselves, which it can go back to.</param>
/// <param name="Uid">Whose permission was checked. Null if that was more than one user.</param>
internal readonly record struct OpenMode(Share Access, Share Deny, Share Alone, uint? Uid)
{
    public static OpenMode Of(Share access, Share deny, uint uid) =>
        new(access, deny, access == Share.Both ? Share.None : access, uid);

    public OpenMode With(OpenMode more)
    {
        if (Access == Share.None)
        {
            return more;
        }

        return new(Access | more.Access, Deny | more.Deny, Alone | more.Alone, Uid == more.Uid ? Uid : null);
    }

    public bool Excludes(OpenMode other) => (Access & other.Deny) != 0 || (Deny & other.Access) != 0;
}

/// <summary>The stateid of one lock owner's ranges under one open.</summary>
internal sealed class LockGrant(OwnerId owner, Open open) : Grant(owner.Client, open.File)
{
    public OwnerId Owner { get; } = owner;

    public Open Open { get; } = open;
}

internal sealed class Delegation(Nfs4Client holder, FileState file) : Grant(holder, file)
{
    public Nfs4Client Holder { get; } = holder;

    public required bool Writes { get; init; }

    /// <summary>The open that it came with.</summary>
    public required OpenMode Mode { get; init; }

    public required byte[] Handle { get; init; }

    /// <summary>The change attribute that the holder reports while it has nothing to write.</summary>
    public required ulong Change { get; init; }

    public DelegationStage Stage { get; set; }

    public long RecalledAt { get; set; }

    /// <summary>When the holder last wrote to the file. One that is still flushing gets more time.</summary>
    public long LastProgress { get; set; }

    public Task<bool>? Recall { get; set; }

    public TaskCompletionSource Ended { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);
}

internal enum DelegationStage
{
    Held,
    Recalled,

    /// <summary>The holder's record is being changed to say so. Until that is durable the delegation stands.</summary>
    Revoking,
    Revoked,
}
