using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>NFSv4 operations, with their numbers and layouts taken from the RFCs and not from the server.</summary>
internal static class Ops
{
    public const ulong ToEnd = ulong.MaxValue;

    public static Op PutRootFh { get; } = new(24);

    public static Op GetFh { get; } = new(10) { Read = r => r.ReadHandle() };

    public static Op SaveFh { get; } = new(32);

    public static Op LookupP { get; } = new(16);

    public static Op ReclaimComplete { get; } = new(58, false);

    public static Op PutFh(Handle file) => new(22, file);

    public static Op Lookup(string name) => new(15, name);

    public static Op GetAttr(params int[] numbers) => new(9, Attributes4.Bitmap(numbers)) { Read = Attributes4.Read };

    public static Op SetAttr(StateId4 id, Attributes4 attributes) =>
        new(34, id.Words, attributes.Words) { Read = Attributes4.ReadBitmap };

    public static Op Verify(Attributes4 attributes) => new(37, attributes.Words);

    public static Op MkDir(string name) => new(6, 2, name, Attributes4.Of(Attributes4.Mode, 0x1FF).Words)
    {
        Read = r => (ChangeInfo.Read(r), Attributes4.ReadBitmap(r)).Item1,
    };

    public static Op Remove(string name) => new(28, name) { Read = ChangeInfo.Read };

    public static Op Rename(string name, string newName) =>
        new(29, name, newName) { Read = r => (ChangeInfo.Read(r), ChangeInfo.Read(r)) };

    public static Op ReadDir(ulong cookie, int bytes, params int[] numbers) =>
        new(26, cookie, 0UL, bytes, bytes, Attributes4.Bitmap(numbers)) { Read = ReadListing };

    public static Op Read(StateId4 id, ulong offset, int count) => new(25, id.Words, offset, count)
    {
        Read = r => new Read3(AtEnd: r.ReadBool(), Data: r.ReadOpaque().ToArray()),
    };

    public static Op Write(StateId4 id, ulong offset, byte[] data, Stability stability = Stability.Unstable) =>
        new(38, id.Words, offset, stability, data)
        {
            Read = r => new Write3(r.ReadUInt32(), (Stability)r.ReadUInt32(), r.ReadUInt64()),
        };

    public static Op Commit() => new(5, 0UL, 0) { Read = r => r.ReadUInt64() };

    public static Op Close(uint sequence, StateId4 id) => new(4, sequence, id.Words) { Read = StateId4.Read };

    public static Op DelegReturn(StateId4 id) => new(8, id.Words);

    public static Op FreeStateId(StateId4 id) => new(45, id.Words);

    /// <returns>The status flags.</returns>
    public static Op Sequence(Fixed session, uint sequence, int slot, bool keep = false) =>
        new(53, session, sequence, slot, slot, keep) { Read = r => new SequenceFlags(Skip(r, 8).ReadUInt32()) };

    public static Op Allocate(StateId4 id, ulong offset, ulong length) => new(59, id.Words, offset, length);

    public static Op Deallocate(StateId4 id, ulong offset, ulong length) => new(62, id.Words, offset, length);

    /// <returns>Whether the end was reached, and the offset.</returns>
    public static Op Seek(StateId4 id, ulong offset, bool hole) =>
        new(69, id.Words, offset, hole) { Read = r => (r.ReadBool(), r.ReadUInt64()) };

    public static Op ReadPlus(StateId4 id, ulong offset, int count) =>
        new(68, id.Words, offset, count) { Read = r => Skip(r, 1).ReadArray(ReadSegment) };

    public static Op Clone(StateId4 from, StateId4 to, ulong fromOffset, ulong offset, ulong length) =>
        new(71, from.Words, to.Words, fromOffset, offset, length);

    public static Op Copy(StateId4 from, StateId4 to, ulong fromOffset, ulong offset, ulong length) =>
        new(60, from.Words, to.Words, fromOffset, offset, length, true, true, 0) { Read = ReadCopy };

    public static Op GetXattr(string name) => new(72, name) { Read = r => r.ReadString() };

    public static Op SetXattr(string name, string value, uint mode = 0) =>
        new(73, mode, name, value) { Read = ChangeInfo.Read };

    /// <returns>The cookie, the names, and whether they are the last.</returns>
    public static Op ListXattrs(ulong cookie, int bytes) =>
        new(74, cookie, bytes) { Read = r => (r.ReadUInt64(), r.ReadArray(name => name.ReadString()), r.ReadBool()) };

    public static Op RemoveXattr(string name) => new(75, name) { Read = ChangeInfo.Read };

    private static XdrReader Skip(XdrReader reader, int words)
    {
        reader.SkipWords(words);
        return reader;
    }

    private static Listing4 ReadListing(XdrReader reader) => new(
        Skip(reader, 2).ReadList(r => new Entry4(r.ReadUInt64(), r.ReadString(), Attributes4.Read(r))),
        reader.ReadBool());

    private static Segment4 ReadSegment(XdrReader r)
    {
        var (isHole, offset) = (r.ReadBool(), r.ReadUInt64());
        var data = isHole ? null : r.ReadOpaque().ToArray();
        return new(offset, (ulong?)data?.Length ?? r.ReadUInt64(), data);
    }

    private static Write3 ReadCopy(XdrReader r)
    {
        var written = new Write3((uint)Skip(r, 1).ReadUInt64(), (Stability)r.ReadUInt32(), r.ReadUInt64());
        r.SkipWords(2);
        return written;
    }
}

internal sealed record SequenceFlags(uint Bits);
