using System.Globalization;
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

        var update = default(AttributeUpdate);
        foreach (var attribute in given)
        {
            update = attribute switch
            {
                Attr.Size => update with { Size = arguments.ReadUInt64() },
                Attr.Mode => update with { Mode = (UnixFileMode)(arguments.ReadUInt32() & 0xFFF) },
                Attr.Owner => update with { Uid = ReadId(arguments, ref status) },
                Attr.OwnerGroup => update with { Gid = ReadId(arguments, ref status) },
                Attr.TimeAccessSet => update with { Atime = ReadTimeUpdate(arguments, ref status) },
                Attr.TimeModifySet => update with { Mtime = ReadTimeUpdate(arguments, ref status) },
                _ => Skip(arguments, update),
            };
        }

        return arguments.Position == end
            ? new(status, given - Ignored, update)
            : throw new XdrException("The values do not match their bitmap.");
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

        return (given - AttributeSet.Settable - Ignored).IsEmpty ? NfsStatus.Ok : NfsStatus.Inval;
    }

    private static AttributeUpdate Skip(XdrReader arguments, AttributeUpdate update)
    {
        arguments.SkipWords(3);
        return update;
    }

    // Owners are numbers, as AUTH_SYS has them (RFC 8881, section 5.9).
    private static uint ReadId(XdrReader arguments, ref NfsStatus status)
    {
        var text = arguments.ReadOpaque().Span;
        if (!uint.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var id) || id == uint.MaxValue)
        {
            status = text.IsEmpty ? NfsStatus.Inval : NfsStatus.BadOwner;
        }

        return id;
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
