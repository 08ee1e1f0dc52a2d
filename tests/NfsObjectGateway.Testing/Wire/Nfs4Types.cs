using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>An operation's number and arguments, and how to read its results.</summary>
internal sealed record Op(uint Number, params object?[] Arguments)
{
    public Func<XdrReader, object>? Read { get; init; }
}

/// <param name="Results">One for each operation that ran. It is null where there are none.</param>
/// <param name="Rest">What the failing operation gave after its status.</param>
internal sealed record Reply4(NfsStatus Status, IReadOnlyList<object?> Results, byte[] Rest)
{
    /// <summary>The last results of a type, from a call that must have succeeded.</summary>
    public T Get<T>() => Succeeded().Results.OfType<T>().Last();

    public Reply4 Succeeded() => Status == NfsStatus.Ok ? this : throw new NfsStatusException(Status);
}

internal sealed record StateId4(uint Sequence, uint First, uint Second, uint Third)
{
    public static StateId4 Anonymous { get; } = new(0, 0, 0, 0);

    public static StateId4 Current { get; } = new(1, 0, 0, 0);

    public object[] Words => [Sequence, First, Second, Third];

    public static StateId4 Read(XdrReader r) => new(r.ReadUInt32(), r.ReadUInt32(), r.ReadUInt32(), r.ReadUInt32());
}

/// <summary>A <c>fattr4</c>: the numbers in its bitmap, and the values as they came.</summary>
internal sealed record Attributes4(int[] Numbers, byte[] Values)
{
    public const int SupportedAttrs = 0;
    public const int Type = 1;
    public const int Change = 3;
    public const int Size = 4;
    public const int Fsid = 8;
    public const int LeaseTime = 10;
    public const int RdAttrError = 11;
    public const int AccessList = 12;
    public const int Archive = 14;
    public const int FileHandle = 19;
    public const int FileId = 20;
    public const int FsLocations = 24;
    public const int Mode = 33;
    public const int NumLinks = 35;
    public const int Owner = 36;
    public const int OwnerGroup = 37;
    public const int TimeAccess = 47;
    public const int TimeAccessSet = 48;
    public const int TimeMetadata = 52;
    public const int TimeModify = 53;
    public const int TimeModifySet = 54;
    public const int MountedOnFileId = 55;
    public const int SuppAttrExclCreat = 75;
    public const int CloneBlockSize = 77;
    public const int ModeUmask = 81;
    public const int XattrSupport = 82;
    public const int OpenArguments = 86;

    public static Attributes4 None { get; } = new([], []);

    public object[] Words => [Bitmap(Numbers), Values];

    public XdrReader Reader => new(Values);

    public static Attributes4 Of(int number, params object[] value) => new([number], WireValues.Encode(value));

    public static object[] Bitmap(int[] numbers)
    {
        var words = new uint[numbers.Length == 0 ? 0 : (numbers.Max() / 32) + 1];
        Array.ForEach(numbers, number => words[number / 32] |= 1u << (number % 32));
        return [words.Length, .. words.Cast<object>()];
    }

    public static int[] ReadBitmap(XdrReader reader)
    {
        var words = reader.ReadArray(r => r.ReadUInt32());
        return [.. Enumerable.Range(0, words.Count * 32).Where(bit => ((words[bit / 32] >> (bit % 32)) & 1) != 0)];
    }

    public static Attributes4 Read(XdrReader r) => new(ReadBitmap(r), r.ReadOpaque().ToArray());
}

internal sealed record ChangeInfo(bool IsAtomic, ulong Before, ulong After)
{
    public static ChangeInfo Read(XdrReader r) => new(r.ReadBool(), r.ReadUInt64(), r.ReadUInt64());
}

internal sealed record Entry4(ulong Cookie, string Name, Attributes4 Attributes);

internal sealed record Listing4(IReadOnlyList<Entry4> Entries, bool AtEnd);

/// <param name="Data">Null for a hole.</param>
internal sealed record Segment4(ulong Offset, ulong Length, byte[]? Data);

internal sealed record Delegation4(StateId4 Id, bool IsRecalled, bool Writes, ulong SpaceLimit);

internal sealed record OpenResults(StateId4 Id, ChangeInfo Directory, uint Flags, int[] Set, Delegation4? Delegation)
{
    public static OpenResults Read(XdrReader r) =>
        new(StateId4.Read(r), ChangeInfo.Read(r), r.ReadUInt32(), Attributes4.ReadBitmap(r), ReadDelegation(r));

    private static Delegation4? ReadDelegation(XdrReader r)
    {
        var type = r.ReadUInt32();
        if (type is DelegationKind.None or DelegationKind.Refused)
        {
            r.SkipWords(type == DelegationKind.Refused && r.ReadUInt32() is 1 or 2 ? 1 : 0);
            return null;
        }

        var (id, isRecalled) = (StateId4.Read(r), r.ReadBool());
        var limit = type == DelegationKind.Write && r.ReadUInt32() == 1 ? r.ReadUInt64() : 0;
        r.SkipWords(3);
        r.ReadOpaque();
        return new(id, isRecalled, type == DelegationKind.Write, limit);
    }
}

/// <summary>How to open a file. The default opens one that exists, to read and write, with no delegation.</summary>
internal sealed record OpenHow(Share Access = Share.Both, Share Deny = Share.None, string Owner = "owner")
{
    public static OpenHow Unchecked { get; } =
        new() { Creation = [CreateHow.Unchecked, Attributes4.Of(Attributes4.Mode, 0x1B6).Words] };

    /// <summary>A <c>createhow4</c>.</summary>
    public object[]? Creation { get; init; }

    /// <summary>NFSv4.0 cannot decline one.</summary>
    public bool WantsDelegation { get; init; }
}

/// <summary>A file that a client has open.</summary>
internal sealed record Opened(Handle Handle, string Owner, OpenResults Results)
{
    public StateId4 Id => Results.Id;

    public Delegation4? Delegation => Results.Delegation;
}
