using NfsObjectGateway.Rpc;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Testing.Fuzzing;

/// <summary>
/// A valid call of nearly every procedure and operation, with placeholders for what only a server makes.
/// </summary>
internal static class ProtocolSeeds
{
    public const int Slot = Nfs4TestClient.Slots - 1;

    public static readonly Handle Directory = new(Run('D', 40));
    public static readonly Handle File = new(Run('F', 40));
    public static readonly Handle Link = new(Run('L', 40));
    public static readonly Handle Delegated = new(Run('G', 40));
    public static readonly Fixed Session = new(Run('S', 16));
    public static readonly Fixed ClientId0 = new(Run('A', 8));
    public static readonly Fixed ClientId2 = new(Run('B', 8));
    public static readonly Fixed Open0 = new(Run('O', 16));
    public static readonly Fixed Open2 = new(Run('P', 16));
    public static readonly Fixed Delegation = new(Run('R', 16));
    public static readonly byte[] SlotSequence = Run('Q', 4);

    private const int SecondProgram = 32;

    public static ProgramId ProgramOf(string target, int variant) => target switch
    {
        "mount" => Nfs3Client.Mount,
        "v3" => Nfs3Client.Nfs,
        "v4" => Nfs4Connection.Nfs,
        "nlm" => variant == 1 ? NlmTestClient.Nsm : NlmTestClient.Nlm,
        _ => new(100000, 2 + (uint)variant),
    };

    public static IReadOnlyList<byte[]> Of(string target) => target switch
    {
        "rpc" => Streams(),
        "mount" => [Call(1, "/"), Call(1, "/far/../far/."), Call(2), Call(3, "/"), Call(4), Call(5)],
        "v3" => Version3(),
        "v4" => [.. Minor0(), .. Minor2()],
        "nlm" => Locks(),
        "portmap" =>
        [
            Call(3, 100003, 3, 6, 0), Call(4), Call(1, 1, 1, 6, 9), Call(SecondProgram + 3, 100005, 3, "tcp", "", ""),
            Call((2 * SecondProgram) + 9, 100024, 1, "udp", "", ""), Call((2 * SecondProgram) + 4),
        ],
        _ => throw new ArgumentException(
            "The targets are rpc, mount, v3, v4, nlm, portmap and stored.", nameof(target)),
    };

    private static byte[] Run(char letter, int length) => [.. Enumerable.Repeat((byte)letter, length)];

    private static byte[] Call(int procedure, params object[] arguments) =>
        [(byte)procedure, .. WireValues.Encode(arguments)];

    private static List<byte[]> Streams()
    {
        var withUser =
            WireValues.Encode(9, 0, 2, 100003, 3, 1, 1, WireValues.Encode(0, "host", 7, 8, 2, 3, 4), 0, 0, File);
        return
        [
            RawSocket.Fragment(RawSocket.Call(0)),
            [.. RawSocket.Fragment(withUser), .. RawSocket.Fragment(WireValues.Encode(9, 1, 0, 0, 0, 0))],
            [.. withUser.Chunk(50).SelectMany(part => RawSocket.Fragment(part, false)), .. RawSocket.Fragment([])],
        ];
    }

    private static List<byte[]> Version3()
    {
        object[] attributes = [true, 0x1ED, true, 7, true, 8, false, 1, 2, 99, 5];
        return
        [
            Call(1, File), Call(2, File, false, false, false, true, 100UL, 0, 0, false),
            Call(2, Directory, attributes, false),
            Call(3, Directory, "old"), Call(4, File, 0x3F), Call(5, Link), Call(6, File, 5UL, 4096),
            Call(7, File, 7UL, 4, 0, "data"), Call(7, File, 1UL << 40, 4, 2, "data"),
            Call(8, Directory, "new", 0, attributes), Call(8, Directory, "only", 2, 77UL),
            Call(9, Directory, "dir", attributes),
            Call(10, Directory, "soft", attributes, "a/b"), Call(11, Directory, "disk", 3, attributes, 8, 1),
            Call(14, Directory, "old", Directory, "moved"), Call(15, File, Directory, "hard"),
            Call(16, Directory, 0UL, 0UL, 512), Call(17, Directory, 2UL, 0UL, 512, 4096),
            Call(12, Directory, "moved"), Call(13, Directory, "inner"),
            Call(18, Directory), Call(19, Directory), Call(20, Directory), Call(21, File, 0UL, 0),
        ];
    }

    private static List<byte[]> Locks()
    {
        object[] Lock(int process) => ["host", File, "owner", process, 10UL, 20UL];
        object[] share = ["c", "host", File, "owner", 0, 1, false];
        return
        [
            Call(2, "c", false, true, Lock(1), false, 3), Call(2, "c", true, false, Lock(2), false, 3),
            Call(1, "c", true, Lock(3)), Call(3, "c", true, false, Lock(2)), Call(4, "c", Lock(1)),
            Call(7, "c", false, true, Lock(4), false, 3), Call(15, "12345678", 0), Call(20, share), Call(21, share),
            Call(23, "host", 5), Call(SecondProgram + 1, "server"), Call(SecondProgram + 6, "host", 5),
        ];
    }

    private static byte[] Compound(int minor, params Op[] ops) =>
        Call(
            1, "tag", minor, ops.Length, ops.Select(op => new object?[] { op.Number, op.Arguments }).ToArray<object>());

    private static List<byte[]> Minor0()
    {
        var attributes = new Attributes4([33, 36, 48, 54], WireValues.Encode(0x1ED, "7", 0, 1, 5L, 6)).Words;
        var (directory, file) = (Ops.PutFh(Directory), Ops.PutFh(File));
        int[] readable = [.. Enumerable.Range(0, 56).Except([48, 54])];
        return
        [
            Compound(0, new Op(35, 1UL, "name", 1, "tcp", "0.0.0.0.0.0", 1), new Op(30, ClientId0)),
            Compound(0, directory, Ops.GetAttr(readable), Ops.ReadDir(0, 4096, readable), Ops.Lookup("link"), new(27)),
            Compound(0, Ops.PutRootFh, Ops.Lookup("far"), Ops.GetAttr(8, 24)),
            Compound(0, directory, new(33, "old"), Ops.MkDir("dir"), Ops.LookupP, new(6, 5, "a/b", "soft", attributes)),
            Compound(
                0, file, Ops.SaveFh, directory, new(11, "hard"), Ops.SaveFh, Ops.Rename("hard", "x"), Ops.Remove("x")),
            Compound(
                0, file, new(34, Open0, attributes), Ops.Verify(Attributes4.Of(1, 1)), new(3, 0x3F),
                new(17, Attributes4.Of(1, 2).Words)),
            Compound(0, file, new(38, Open0, 5UL, 0, "data"), new(25, Open0, 0UL, 99), Ops.Commit()),
            Compound(
                0, file, new(12, 2, false, 0UL, 9UL, true, 3, Open0, 0, ClientId0, "locker"),
                new(13, 1, 20UL, 1UL, ClientId0, "t")),
            Compound(0, file, new(21, Open0, 4, 3, 0), new(39, ClientId0, "nobody")),
            Compound(0, directory, new(18, 0, 3, 0, ClientId0, "new", true, 0, attributes, 0, "made"), Ops.GetFh),
        ];
    }

    private static List<byte[]> Minor2()
    {
        var (start, file) = (new Op(53, Session, new Fixed(SlotSequence), Slot, Slot, true), Ops.PutFh(File));
        object[] channel = [0, 8192, 8192, 1024, 8, 4, 0];
        var here = StateId4.Current;
        return
        [
            Compound(2, new Op(42, 1UL, "name", 0, 0, 1, "domain", "client", 5L, 0)),
            Compound(2, new Op(43, ClientId2, 2, 0, channel, channel, 9, 2, 0, 1, 0, "host", 0, 0, 0)),
            Compound(2, new Op(41, Session, 1, false)),
            Compound(
                2, start, file, new(59, Open2, 0UL, 99999UL), new(62, Open2, 9UL, 99UL), new(69, Open2, 0UL, 1),
                new(68, Open2, 0UL, 99)),
            Compound(
                2, start, file, Ops.SaveFh, new(71, Open2, Open2, 0UL, 5000UL, 99UL),
                new(60, Open2, Open2, 9UL, 7000UL, 9UL, true, true, 0)),
            Compound(
                2, start, file, Ops.SetXattr("a", "b"), Ops.GetXattr("a"), Ops.ListXattrs(0, 99), Ops.RemoveXattr("a")),
            Compound(
                2, start, file, new(12, 3, false, 50UL, 9UL, true, 0, Open2, 0, 0UL, "l"),
                new(14, 1, 0, here.Words, 50UL, 9UL), Ops.FreeStateId(here)),
            Compound(
                2, start, Ops.PutFh(Directory), new(18, 0, 3, 0, 0UL, "o", true, 3, 7UL, 0, 0, 0, "only"),
                Ops.Close(0, here)),
            Compound(
                2, start, Ops.PutFh(Delegated), new(18, 0, 1, 0, 0UL, "p", false, 5, Delegation),
                new(55, 2, Open2, Delegation), new(8, Delegation)),
            Compound(2, start, Ops.PutFh(Directory), Ops.GetAttr(75, 77, 82, 86), new(52, 1), new(40, 9, 1, 0)),
            Compound(2, start, new(44, Session)),
        ];
    }
}
