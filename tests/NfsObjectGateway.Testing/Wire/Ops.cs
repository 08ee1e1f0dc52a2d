using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>NFSv4 operations, with their layouts taken from the RFCs and not from the server.</summary>
internal static class Ops
{
    public const ulong ToEnd = ulong.MaxValue;

    public static Op PutRootFh { get; } = new(Code.PutRootFh);

    public static Op GetFh { get; } = new(Code.GetFh) { Read = r => r.ReadHandle() };

    public static Op SaveFh { get; } = new(Code.SaveFh);

    public static Op LookupP { get; } = new(Code.LookupP);

    public static Op ReclaimComplete { get; } = new(Code.ReclaimComplete, false);

    public static Op PutFh(Handle file) => new(Code.PutFh, file);

    public static Op Lookup(string name) => new(Code.Lookup, name);

    public static Op GetAttr(params int[] numbers) =>
        new(Code.GetAttr, Attributes4.Bitmap(numbers)) { Read = Attributes4.Read };

    public static Op SetAttr(StateId4 id, Attributes4 attributes) =>
        new(Code.SetAttr, id.Words, attributes.Words) { Read = Attributes4.ReadBitmap };

    public static Op Verify(Attributes4 attributes) => new(Code.Verify, attributes.Words);

    public static Op MkDir(string name) => new(Code.Create, 2, name, Attributes4.Of(Attributes4.Mode, 0x1FF).Words)
    {
        Read = r => (ChangeInfo.Read(r), Attributes4.ReadBitmap(r)).Item1,
    };

    public static Op Remove(string name) => new(Code.Remove, name) { Read = ChangeInfo.Read };

    public static Op Rename(string name, string newName) =>
        new(Code.Rename, name, newName) { Read = r => (ChangeInfo.Read(r), ChangeInfo.Read(r)) };

    public static Op ReadDir(ulong cookie, int bytes, params int[] numbers) =>
        new(Code.ReadDir, cookie, 0UL, bytes, bytes, Attributes4.Bitmap(numbers)) { Read = ReadListing };

    public static Op Read(StateId4 id, ulong offset, int count) => new(Code.Read, id.Words, offset, count)
    {
        Read = r => new Read3(AtEnd: r.ReadBool(), Data: r.ReadOpaque().ToArray()),
    };

    public static Op Write(StateId4 id, ulong offset, byte[] data, Stability stability = Stability.Unstable) =>
        new(Code.Write, id.Words, offset, stability, data)
        {
            Read = r => new Write3(r.ReadUInt32(), (Stability)r.ReadUInt32(), r.ReadUInt64()),
        };

    public static Op Commit() => new(Code.Commit, 0UL, 0) { Read = r => r.ReadUInt64() };

    public static Op Close(uint sequence, StateId4 id) => new(Code.Close, sequence, id.Words) { Read = StateId4.Read };

    public static Op DelegReturn(StateId4 id) => new(Code.DelegReturn, id.Words);

    public static Op FreeStateId(StateId4 id) => new(Code.FreeStateId, id.Words);

    /// <returns>The status flags.</returns>
    public static Op Sequence(Fixed session, uint sequence, int slot, bool keep = false) =>
        new(Code.Sequence, session, sequence, slot, slot, keep)
        {
            Read = r => new SequenceFlags(Skip(r, 8).ReadUInt32()),
        };

    public static Op Allocate(StateId4 id, ulong offset, ulong length) => new(Code.Allocate, id.Words, offset, length);

    public static Op Deallocate(StateId4 id, ulong offset, ulong length) =>
        new(Code.Deallocate, id.Words, offset, length);

    /// <returns>Whether the end was reached, and the offset.</returns>
    public static Op Seek(StateId4 id, ulong offset, bool hole) =>
        new(Code.Seek, id.Words, offset, hole) { Read = r => (r.ReadBool(), r.ReadUInt64()) };

    public static Op ReadPlus(StateId4 id, ulong offset, int count) =>
        new(Code.ReadPlus, id.Words, offset, count) { Read = r => Skip(r, 1).ReadArray(ReadSegment) };

    public static Op Clone(StateId4 from, StateId4 to, ulong fromOffset, ulong offset, ulong length) =>
        new(Code.Clone, from.Words, to.Words, fromOffset, offset, length);

    public static Op Copy(StateId4 from, StateId4 to, ulong fromOffset, ulong offset, ulong length) =>
        new(Code.Copy, from.Words, to.Words, fromOffset, offset, length, true, true, 0) { Read = ReadCopy };

    public static Op GetXattr(string name) => new(Code.GetXattr, name) { Read = r => r.ReadString() };

    public static Op SetXattr(string name, string value, uint mode = 0) =>
        new(Code.SetXattr, mode, name, value) { Read = ChangeInfo.Read };

    /// <returns>The cookie, the names, and whether they are the last.</returns>
    public static Op ListXattrs(ulong cookie, int bytes) => new(Code.ListXattrs, cookie, bytes)
    {
        Read = r => (r.ReadUInt64(), r.ReadArray(name => name.ReadString()), r.ReadBool()),
    };

    public static Op RemoveXattr(string name) => new(Code.RemoveXattr, name) { Read = ChangeInfo.Read };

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

internal sealed record SequenceFlags(uint Bits)
{
    public const uint CallbackPathsDown = 0x201;
    public const uint DelegationRevoked = 0x40;
}
