using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.Users;
using NfsObjectGateway.Nfs.V4.Attributes;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>The <c>open_claim_type4</c>: how an OPEN names its file, and by what right.</summary>
internal enum Claim : uint
{
    Name = 0,
    Previous = 1,
    DelegatedName = 2,
    EarlierDelegatedName = 3,
    Handle = 4,
    DelegatedHandle = 5,
    EarlierDelegatedHandle = 6,
}

internal enum DelegationType : uint
{
    None = 0,
    Read = 1,
    Write = 2,

    /// <summary>None, with a reason.</summary>
    Refused = 3,
}

/// <summary>What an NFSv4.1 client says of delegations, in the second byte of its access.</summary>
internal enum Wish : uint
{
    NoPreference = 0,
    Read = 1,
    Write = 2,
    Any = 3,
    None = 4,
    Cancel = 5,
}

/// <summary>The arguments of OPEN (RFC 8881, section 18.16).</summary>
internal sealed class OpenRequest
{
    /// <summary>Wishes that a server may ignore: to get a delegation later, and the two of RFC 9754.</summary>
    private const uint SignalBits = 0x33_0000;

    private NewAttributes attributes;

    public OpenRequest(Compound compound)
    {
        var arguments = compound.Arguments;
        Sequence = arguments.ReadUInt32();
        var access = arguments.ReadUInt32();
        (Access, Wish, Deny) = ((Share)(access & 3), (Wish)((access >> 8) & 0xFF), (Share)arguments.ReadUInt32());
        var known = compound.UsesSessions ? SignalBits | 0xFF03 : 3;
        Refuse((access & ~known) != 0 || Access == Share.None || Wish > Wish.Cancel || Deny > Share.Both);
        Deny = DenialOn(compound, Deny);
        ClientId = arguments.ReadUInt64();
        Owner = arguments.ReadOwnerName();
        if (arguments.ReadBool())
        {
            ReadCreation(compound);
        }

        Claim = (Claim)arguments.ReadChoice(compound.UsesSessions ? 7u : 4u);
        Reclaimed = Claim == Claim.Previous ? (DelegationType)arguments.ReadChoice(4) : DelegationType.None;
        Delegation = Claim is Claim.DelegatedName or Claim.DelegatedHandle ? compound.ReadStateId() : null;
        if (Claim is Claim.Name or Claim.DelegatedName or Claim.EarlierDelegatedName)
        {
            Refuse(compound.ReadName(out var name));
            Name = name;
        }

        Refuse(Creation is not null && Claim != Claim.Name);
        Refuse(Claim is Claim.EarlierDelegatedName or Claim.EarlierDelegatedHandle ? NfsStatus.NotSupp : NfsStatus.Ok);
    }

    /// <summary>
    /// What is wrong with the arguments. It is reported only after the owner's sequence id is checked.
    /// </summary>
    public NfsStatus Status { get; private set; }

    public uint Sequence { get; }

    public Share Access { get; }

    public Share Deny { get; }

    public Wish Wish { get; }

    public ulong ClientId { get; }

    public string Owner { get; }

    /// <summary>Null unless the file is to be made if it is missing.</summary>
    public NewFile? Creation { get; private set; }

    public AttributeSet Attributes => attributes.Set;

    public Claim Claim { get; }

    /// <summary>Null if the current filehandle is the file itself.</summary>
    public ReadOnlyMemory<byte>? Name { get; }

    /// <summary>The delegation that the client had before the restart.</summary>
    public DelegationType Reclaimed { get; }

    public bool ReclaimsDelegation => Reclaimed is DelegationType.Read or DelegationType.Write;

    /// <summary>The delegation under which the client has had the file open.</summary>
    public StateId? Delegation { get; }

    /// <summary>
    /// A client of a read-only export cannot keep others from a file. Its denial is dropped, not refused, as some
    /// clients deny writing with every open.
    /// </summary>
    public static Share DenialOn(Compound compound, Share wanted) => compound.Target.IsReadOnly ? Share.None : wanted;

    /// <summary>Looks up the names among the attributes of a new file. A fault shows in the status.</summary>
    public async ValueTask ResolveAsync(UserDirectory directory)
    {
        if (Status == NfsStatus.Ok && Creation is { } creation)
        {
            attributes = await attributes.ResolveAsync(directory, FileType.Regular);
            Refuse(attributes.Status);
            Creation = creation with { Attributes = attributes.Update };
        }
    }

    private void ReadCreation(Compound compound)
    {
        const uint Unchecked = 0;
        const uint Guarded = 1;
        const uint Exclusive = 2;
        const uint ExclusiveWithAttributes = 3;
        var how = compound.Arguments.ReadChoice((compound.UsesSessions ? ExclusiveWithAttributes : Exclusive) + 1);
        var verifier = how >= Exclusive ? compound.Arguments.ReadUInt64() : 0;
        attributes = how == Exclusive ? default : NewAttributes.Read(compound.Arguments, compound.MinorVersion);
        Refuse(attributes.Status);
        Creation = new(FileType.Regular, attributes.Update)
        {
            Mode = how switch
            {
                Unchecked => CreateMode.Unchecked,
                Guarded => CreateMode.Guarded,
                _ => CreateMode.Exclusive,
            },
            Verifier = verifier,
        };
    }

    private void Refuse(bool isInvalid) => Refuse(isInvalid ? NfsStatus.Inval : NfsStatus.Ok);

    /// <summary>Keeps the first fault.</summary>
    private void Refuse(NfsStatus status)
    {
        if (Status == NfsStatus.Ok)
        {
            Status = status;
        }
    }
}
