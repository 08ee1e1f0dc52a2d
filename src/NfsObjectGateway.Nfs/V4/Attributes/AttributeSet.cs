using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Attributes;

/// <summary>The attributes that are supported, by their numbers (RFC 8881, section 5).</summary>
internal enum Attr
{
    SupportedAttrs = 0,
    Type = 1,
    FhExpireType = 2,
    Change = 3,
    Size = 4,
    LinkSupport = 5,
    SymlinkSupport = 6,
    NamedAttr = 7,
    Fsid = 8,
    UniqueHandles = 9,
    LeaseTime = 10,
    RdAttrError = 11,
    Acl = 12,
    AclSupport = 13,
    CanSetTime = 15,
    CaseInsensitive = 16,
    CasePreserving = 17,
    ChownRestricted = 18,
    FileHandle = 19,
    FileId = 20,
    FilesAvail = 21,
    FilesFree = 22,
    FilesTotal = 23,
    FsLocations = 24,
    Homogeneous = 26,
    MaxFileSize = 27,
    MaxLink = 28,
    MaxName = 29,
    MaxRead = 30,
    MaxWrite = 31,
    Mode = 33,
    NoTrunc = 34,
    NumLinks = 35,
    Owner = 36,
    OwnerGroup = 37,
    RawDev = 41,
    SpaceAvail = 42,
    SpaceFree = 43,
    SpaceTotal = 44,
    SpaceUsed = 45,
    TimeAccess = 47,
    TimeAccessSet = 48,
    TimeCreate = 50,
    TimeDelta = 51,
    TimeMetadata = 52,
    TimeModify = 53,
    TimeModifySet = 54,
    MountedOnFileId = 55,
    SuppAttrExclCreat = 75,
    CloneBlkSize = 77,
    ModeUmask = 81,
    XattrSupport = 82,
    OpenArguments = 86,
}

/// <summary>A <c>bitmap4</c> of attributes. It enumerates in the order of their numbers, as values are sent.</summary>
internal readonly record struct AttributeSet(UInt128 Bits)
{
    public static readonly AttributeSet WriteOnly = Of(Attr.TimeAccessSet, Attr.TimeModifySet, Attr.ModeUmask);

    public static readonly AttributeSet Settable =
        WriteOnly | Of(Attr.Size, Attr.Acl, Attr.Mode, Attr.Owner, Attr.OwnerGroup);

    /// <summary>What the holder of a write delegation may know better.</summary>
    public static readonly AttributeSet Delegated = Of(Attr.Change, Attr.Size);

    /// <summary>All that an absent file system has (RFC 7530, section 8.3.1).</summary>
    public static readonly AttributeSet Absent = Of(Attr.FsLocations, Attr.Fsid, Attr.MountedOnFileId);

    private static readonly AttributeSet[] ByMinorVersion =
    [
        .. new[] { Attr.MountedOnFileId, Attr.SuppAttrExclCreat, Attr.OpenArguments }
            .Select(last => Of([.. Enum.GetValues<Attr>().Where(attribute => attribute <= last)])),
    ];

    public bool IsEmpty => Bits == 0;

    public static AttributeSet operator |(AttributeSet left, AttributeSet right) => new(left.Bits | right.Bits);

    public static AttributeSet operator &(AttributeSet left, AttributeSet right) => new(left.Bits & right.Bits);

    public static AttributeSet operator -(AttributeSet left, AttributeSet right) => new(left.Bits & ~right.Bits);

    public static AttributeSet Supported(uint minorVersion) => ByMinorVersion[minorVersion];

    public static AttributeSet Of(params ReadOnlySpan<Attr> attributes)
    {
        UInt128 bits = 0;
        foreach (var attribute in attributes)
        {
            bits |= UInt128.One << (int)attribute;
        }

        return new(bits);
    }

    /// <summary>Reads a bitmap. Bits beyond the last that fits count as that one, which is not supported.</summary>
    public static AttributeSet Read(XdrReader reader)
    {
        UInt128 bits = 0;
        for (int word = 0, words = reader.ReadLength(); word < words; word++)
        {
            UInt128 value = reader.ReadUInt32();
            bits |= word < 4 ? value << (32 * word) : UInt128.Min(value, 1) << 127;
        }

        return new(bits);
    }

    public bool Has(Attr attribute) => ((Bits >> (int)attribute) & 1) != 0;

    public bool HasWriteOnly(uint minorVersion) => Overlaps(WriteOnly & Supported(minorVersion));

    public bool Overlaps(AttributeSet other) => !(this & other).IsEmpty;

    public void Write(XdrWriter writer)
    {
        var words = (128 - (int)UInt128.LeadingZeroCount(Bits) + 31) / 32;
        writer.WriteUInt32((uint)words);
        for (var word = 0; word < words; word++)
        {
            writer.WriteUInt32((uint)(Bits >> (32 * word)));
        }
    }

    public Enumerator GetEnumerator() => new(Bits);

    internal struct Enumerator(UInt128 rest)
    {
        public Attr Current { get; private set; }

        public bool MoveNext()
        {
            if (rest == 0)
            {
                return false;
            }

            Current = (Attr)(int)UInt128.TrailingZeroCount(rest);
            rest &= rest - 1;
            return true;
        }
    }
}
