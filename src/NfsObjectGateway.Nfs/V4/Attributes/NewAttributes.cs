using NfsObjectGateway.Nfs.Users;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Attributes;

/// <summary>The attributes that a SETATTR, a CREATE or an OPEN asks to set.</summary>
/// <param name="Status">Why they cannot be set, if they cannot.</param>
internal readonly record struct NewAttributes(
    NfsStatus Status, AttributeSet Set = default, AttributeUpdate Update = default)
{
    /// <summary>
    /// macOS sends the time of creation with other attributes. It is left as it is, and not reported.
    /// </summary>
    private static readonly AttributeSet Ignored = AttributeSet.Of(Attr.TimeCreate);

    private ReadOnlyMemory<byte> Owner { get; init; }

    private ReadOnlyMemory<byte> Group { get; init; }

    private List<WireAce>? Aces { get; init; }

    /// <summary>Decodes them. Owners and the ACL are not in the update until <see cref="ResolveAsync"/>.</summary>
    public static NewAttributes Read(XdrReader arguments, uint minorVersion)
    {
        var given = AttributeSet.Read(arguments);
        var length = arguments.ReadLength();
        var end = arguments.Position + length;
        var status = CheckSettable(given, minorVersion);
        if (status != NfsStatus.Ok)
        {
            arguments.ReadFixed(length);
            return new(status);
        }

        var read = new NewAttributes(NfsStatus.Ok, given - Ignored);
        foreach (var attribute in given)
        {
            read = attribute switch
            {
                Attr.Acl => read with { Aces = AclXdr.Read(arguments) },
                Attr.Owner => read with { Owner = arguments.ReadOpaque() },
                Attr.OwnerGroup => read with { Group = arguments.ReadOpaque() },
                _ => read with { Update = ReadValue(arguments, attribute, read.Update, ref status) },
            };
        }

        return arguments.Position == end
            ? read with { Status = status }
            : throw new XdrException("The values do not match their bitmap.");
    }

    /// <summary>Looks the names up, and turns the ACL into those of POSIX.</summary>
    /// <param name="type">Of the file that they are for.</param>
    public async ValueTask<NewAttributes> ResolveAsync(UserDirectory directory, FileType type)
    {
        var (status, update) = (Status, Update);
        if (status == NfsStatus.Ok && Set.Has(Attr.Owner))
        {
            (status, var uid) = await directory.Users.ParseAsync(Owner);
            update = update with { Uid = uid };
        }

        if (status == NfsStatus.Ok && Set.Has(Attr.OwnerGroup))
        {
            (status, var gid) = await directory.Groups.ParseAsync(Group);
            update = update with { Gid = gid };
        }

        if (status == NfsStatus.Ok && Aces is not null)
        {
            (status, var access, var handedDown) = await MapAsync(Aces, directory, type);
            update = update with { Acl = new(access), DefaultAcl = new(handedDown) };
        }

        return new(status, Set, update);
    }

    /// <summary>The attributes that a new file took of those given. Not every user may choose its owners.</summary>
    public static AttributeSet TakenBy(Inode file, AttributeSet given, AttributeUpdate update)
    {
        var taken = update.Uid == file.Uid ? given : given - AttributeSet.Of(Attr.Owner);
        return update.Gid == file.Gid ? taken : taken - AttributeSet.Of(Attr.OwnerGroup);
    }

    private static NfsStatus CheckSettable(AttributeSet given, uint minorVersion)
    {
        if (!(given - AttributeSet.Supported(minorVersion)).IsEmpty)
        {
            return NfsStatus.AttrNotSupp;
        }

        var hasTwoModes = given.Has(Attr.Mode) && given.Has(Attr.ModeUmask);
        return (given - AttributeSet.Settable - Ignored).IsEmpty && !hasTwoModes ? NfsStatus.Ok : NfsStatus.Inval;
    }

    private static AttributeUpdate Skip(XdrReader arguments, AttributeUpdate update)
    {
        arguments.SkipWords(3);
        return update;
    }

    private static async ValueTask<(NfsStatus Status, Acl? Access, Acl? Default)> MapAsync(
        List<WireAce> given, UserDirectory directory, FileType type)
    {
        if (type == FileType.SymbolicLink)
        {
            return (NfsStatus.AttrNotSupp, null, null);
        }

        var (status, aces) = await AclXdr.ResolveAsync(given, directory);
        return status == NfsStatus.Ok ? AcesToAcl.Map(aces, type == FileType.Directory) : (status, null, null);
    }

    private static AttributeUpdate ReadValue(
        XdrReader arguments, Attr attribute, AttributeUpdate update, ref NfsStatus status) => attribute switch
        {
            Attr.Size => update with { Size = arguments.ReadUInt64() },
            Attr.Mode => update with { Mode = ReadMode(arguments) },
            Attr.ModeUmask => update with { Mode = ReadMode(arguments), Umask = ReadUmask(arguments, ref status) },
            Attr.TimeAccessSet => update with { Atime = ReadTimeUpdate(arguments, ref status) },
            Attr.TimeModifySet => update with { Mtime = ReadTimeUpdate(arguments, ref status) },
            _ => Skip(arguments, update),
        };

    private static UnixFileMode ReadMode(XdrReader arguments) => (UnixFileMode)arguments.ReadUInt32() & Inode.ModeBits;

    /// <summary>RFC 8275.</summary>
    private static UnixFileMode ReadUmask(XdrReader arguments, ref NfsStatus status)
    {
        var umask = (UnixFileMode)arguments.ReadUInt32();
        if ((umask & ~Acl.PermissionBits) != 0)
        {
            status = NfsStatus.Inval;
        }

        return umask;
    }

    private static TimeUpdate ReadTimeUpdate(XdrReader arguments, ref NfsStatus status)
    {
        if (!arguments.ReadBool())
        {
            return TimeUpdate.Now;
        }

        var (seconds, nanoseconds) = ((long)arguments.ReadUInt64(), arguments.ReadUInt32());
        if (nanoseconds >= 1_000_000_000)
        {
            status = NfsStatus.Inval;
        }

        return new(Timestamp.From(seconds, nanoseconds));
    }
}
