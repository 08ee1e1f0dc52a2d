using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

internal enum Stability
{
    Unstable,
    DataSync,
    FileSync,
}

/// <summary>
/// A reply's status, what it says of the call's first file or directory, and its results if it is OK.
/// </summary>
internal sealed record Reply3<T>(NfsStatus Status, Wcc Wcc, T? Results)
{
    /// <summary>The results of a call that must have succeeded.</summary>
    public T Value => Status == NfsStatus.Ok ? Results! : throw new NfsStatusException(Status);
}

internal sealed class NfsStatusException(NfsStatus status) : Exception($"The call failed with {status}.")
{
    public NfsStatus Status { get; } = status;
}

internal sealed record Attributes3(
    FileType Type,
    uint Mode,
    uint Links,
    uint Uid,
    uint Gid,
    ulong Size,
    ulong Used,
    DeviceNumber Device,
    ulong FileSystemId,
    ulong FileId,
    Timestamp Atime,
    Timestamp Mtime,
    Timestamp Ctime)
{
    public WccAttributes Brief => new(Size, Mtime, Ctime);

    public static Attributes3 Read(XdrReader r) => new(
        (FileType)r.ReadUInt32(),
        r.ReadUInt32(),
        r.ReadUInt32(),
        r.ReadUInt32(),
        r.ReadUInt32(),
        r.ReadUInt64(),
        r.ReadUInt64(),
        new(r.ReadUInt32(), r.ReadUInt32()),
        r.ReadUInt64(),
        r.ReadUInt64(),
        ReadTime(r),
        ReadTime(r),
        ReadTime(r));

    public static Attributes3? ReadOptional(XdrReader r) => r.ReadBool() ? Read(r) : null;

    public static Timestamp ReadTime(XdrReader r) => Timestamp.From(r.ReadUInt32(), r.ReadUInt32());
}

internal sealed record WccAttributes(ulong Size, Timestamp Mtime, Timestamp Ctime);

internal sealed record Wcc(WccAttributes? Before, Attributes3? After)
{
    public static Wcc Read(XdrReader r) => new(
        r.ReadBool() ? new(r.ReadUInt64(), Attributes3.ReadTime(r), Attributes3.ReadTime(r)) : null,
        Attributes3.ReadOptional(r));

    public static Wcc ReadAfter(XdrReader r) => new(null, Attributes3.ReadOptional(r));
}

internal sealed record File3(Handle Handle, Attributes3? Attributes);

internal sealed record Read3(byte[] Data, bool AtEnd);

internal sealed record Write3(uint Count, Stability Committed, ulong Verifier);

internal sealed record Entry3(ulong FileId, string Name, ulong Cookie, Attributes3? Attributes, Handle? Handle);

internal sealed record Listing3(IReadOnlyList<Entry3> Entries, bool AtEnd);
