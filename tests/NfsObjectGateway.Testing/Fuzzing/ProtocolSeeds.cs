using NfsObjectGateway.Rpc;
using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Testing.Wire.Attributes4;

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

    private const uint SecondProgram = 32;

    public static ProgramId ProgramOf(string target, int variant) => target switch
    {
        "mount" => Nfs3Client.Mount,
        "v3" => variant == 1 ? AclWire.Program : Nfs3Client.Nfs,
        "v4" => Nfs4Connection.Nfs,
        "nlm" => variant == 1 ? NlmTestClient.Nsm : NlmTestClient.Nlm,
        _ => new(RpcProgram.Portmap, 2 + (uint)variant),
    };

    public static IReadOnlyList<byte[]> Of(string target) => target switch
    {
        "rpc" => Streams(),
        "mount" =>
        [
            Call(MountProc.Mount, "/"), Call(MountProc.Mount, "/far/../far/."), Call(MountProc.Dump),
            Call(MountProc.Unmount, "/"), Call(MountProc.UnmountAll), Call(MountProc.Export),
        ],
        "v3" => Version3(),
        "v4" => [.. Minor0(), .. Minor2()],
        "nlm" => Locks(),
        "portmap" =>
        [
            Call(PortmapProc.GetPort, RpcProgram.Nfs, 3, 6, 0), Call(PortmapProc.Dump),
            Call(PortmapProc.Set, 1, 1, 6, 9),
            Call(SecondProgram + PortmapProc.GetPort, RpcProgram.Mount, 3, "tcp", "", ""),
            Call((2 * SecondProgram) + PortmapProc.GetVersionAddress, RpcProgram.Nsm, 1, "udp", "", ""),
            Call((2 * SecondProgram) + PortmapProc.Dump),
        ],
        _ => throw new ArgumentException(
            "The targets are rpc, gss, mount, v3, v4, nlm, portmap and stored.", nameof(target)),
    };

    private static byte[] Run(char letter, int length) => [.. Enumerable.Repeat((byte)letter, length)];

    private static byte[] Call(uint procedure, params object[] arguments) =>
        [(byte)procedure, .. WireValues.Encode(arguments)];

    private static List<byte[]> Streams()
    {
        var user = WireValues.Encode(0, "host", 7, 8, 2, 3, 4);
        var withUser =
            WireValues.Encode(9, 0, 2, RpcProgram.Nfs, 3, Proc3.GetAttr, Flavor.Sys, user, Flavor.None, 0, File);
        return
        [
            RawSocket.Fragment(RawSocket.Call(Proc3.Null)),
            [.. RawSocket.Fragment(withUser), .. RawSocket.Fragment(WireValues.Encode(9, 1, 0, 0, 0, 0))],
            [.. withUser.Chunk(50).SelectMany(part => RawSocket.Fragment(part, false)), .. RawSocket.Fragment([])],
        ];
    }

    private static List<byte[]> Version3()
    {
        object[] attributes = [true, 0x1ED, true, 7, true, 8, false, 1, 2, 99, 5];
        var acl = AclWire.Parse("user::rwx,user:7:r--,group::r-x,group:8:rwx,mask::rwx,other::rwx");
        object[] acls = [AclWire.Encode(acl, isDefault: false), AclWire.Encode(acl, isDefault: true)];
        return
        [
            Call(Proc3.GetAttr, File), Call(Proc3.SetAttr, File, false, false, false, true, 100UL, 0, 0, false),
            Call(Proc3.SetAttr, Directory, attributes, false),
            Call(Proc3.Lookup, Directory, "old"), Call(Proc3.Access, File, 0x3F), Call(Proc3.ReadLink, Link),
            Call(Proc3.Read, File, 5UL, 4096),
            Call(Proc3.Write, File, 7UL, 4, 0, "data"), Call(Proc3.Write, File, 1UL << 40, 4, 2, "data"),
            Call(Proc3.Create, Directory, "new", 0, attributes), Call(Proc3.Create, Directory, "only", 2, 77UL),
            Call(Proc3.MkDir, Directory, "dir", attributes),
            Call(Proc3.Symlink, Directory, "soft", attributes, "a/b"),
            Call(Proc3.MkNod, Directory, "disk", 3, attributes, 8, 1),
            Call(Proc3.Rename, Directory, "old", Directory, "moved"), Call(Proc3.Link, File, Directory, "hard"),
            Call(Proc3.ReadDir, Directory, 0UL, 0UL, 512), Call(Proc3.ReadDirPlus, Directory, 2UL, 0UL, 512, 4096),
            Call(Proc3.Remove, Directory, "moved"), Call(Proc3.RmDir, Directory, "inner"),
            Call(Proc3.FsStat, Directory), Call(Proc3.FsInfo, Directory), Call(Proc3.PathConf, Directory),
            Call(Proc3.Commit, File, 0UL, 0),
            Call(SecondProgram + AclWire.SetAcl, Directory, AclWire.BothAcls, acls),
            Call(SecondProgram + AclWire.GetAcl, Directory, AclWire.BothAcls),
        ];
    }

    private static List<byte[]> Locks()
    {
        object[] Lock(int process) => ["host", File, "owner", process, 10UL, 20UL];
        object[] share = ["c", "host", File, "owner", 0, 1, false];
        return
        [
            Call(NlmProc.Lock, "c", false, true, Lock(1), false, 3),
            Call(NlmProc.Lock, "c", true, false, Lock(2), false, 3),
            Call(NlmProc.Test, "c", true, Lock(3)), Call(NlmProc.Cancel, "c", true, false, Lock(2)),
            Call(NlmProc.Unlock, "c", Lock(1)),
            Call(NlmProc.LockMessage, "c", false, true, Lock(4), false, 3), Call(NlmProc.GrantedResult, "12345678", 0),
            Call(NlmProc.Share, share), Call(NlmProc.Unshare, share),
            Call(NlmProc.FreeAll, "host", 5), Call(SecondProgram + NsmProc.Stat, "server"),
            Call(SecondProgram + NsmProc.Notify, "host", 5),
        ];
    }

    private static byte[] Compound(int minor, params Op[] ops) =>
        Call(
            1, "tag", minor, ops.Length, ops.Select(op => new object?[] { op.Number, op.Arguments }).ToArray<object>());

    private static List<byte[]> Minor0()
    {
        var attributes = new Attributes4(
            [Mode, Owner, TimeAccessSet, TimeModifySet], WireValues.Encode(0x1ED, "7", 0, 1, 5L, 6)).Words;
        var acl = AclWire.Aces("D::7:w", "A:fdg:8:rx", "A:fd:OWNER@:rwaDx", "A::EVERYONE@:rwaDx");
        var (directory, file) = (Ops.PutFh(Directory), Ops.PutFh(File));
        int[] readable = [.. Enumerable.Range(0, MountedOnFileId + 1).Except([TimeAccessSet, TimeModifySet])];
        return
        [
            Compound(
                0, new Op(Code.SetClientId, 1UL, "name", 1, "tcp", "0.0.0.0.0.0", 1), new Op(Code.Renew, ClientId0)),
            Compound(
                0, directory, Ops.GetAttr(readable), Ops.ReadDir(0, 4096, readable), Ops.Lookup("link"),
                new(Code.ReadLink)),
            Compound(0, directory, Ops.SetAttr(StateId4.Anonymous, acl), Ops.GetAttr(AccessList)),
            Compound(0, Ops.PutRootFh, Ops.Lookup("far"), Ops.GetAttr(Fsid, FsLocations)),
            Compound(
                0, directory, new(Code.SecInfo, "old"), Ops.MkDir("dir"), Ops.LookupP,
                new(Code.Create, 5, "a/b", "soft", attributes)),
            Compound(
                0, file, Ops.SaveFh, directory, new(Code.Link, "hard"), Ops.SaveFh, Ops.Rename("hard", "x"),
                Ops.Remove("x")),
            Compound(
                0, file, new(Code.SetAttr, Open0, attributes), Ops.Verify(Attributes4.Of(Attributes4.Type, 1)),
                new(Code.Access, 0x3F), new(Code.NVerify, Attributes4.Of(Attributes4.Type, 2).Words)),
            Compound(0, file, new(Code.Write, Open0, 5UL, 0, "data"), new(Code.Read, Open0, 0UL, 99), Ops.Commit()),
            Compound(
                0, file, new(Code.Lock, 2, false, 0UL, 9UL, true, 3, Open0, 0, ClientId0, "locker"),
                new(Code.LockT, 1, 20UL, 1UL, ClientId0, "t")),
            Compound(0, file, new(Code.OpenDowngrade, Open0, 4, 3, 0), new(Code.ReleaseLockOwner, ClientId0, "nobody")),
            Compound(
                0, directory, new(Code.Open, 0, 3, 0, ClientId0, "new", true, 0, attributes, 0, "made"), Ops.GetFh),
        ];
    }

    private static List<byte[]> Minor2()
    {
        var (start, file) =
            (new Op(Code.Sequence, Session, new Fixed(SlotSequence), Slot, Slot, true), Ops.PutFh(File));
        object[] channel = [0, 8192, 8192, 1024, 8, 4, 0];
        var here = StateId4.Current;
        return
        [
            Compound(2, new Op(Code.ExchangeId, 1UL, "name", 0, 0, 1, "domain", "client", 5L, 0)),
            Compound(2, new Op(Code.CreateSession, ClientId2, 2, 0, channel, channel, 9, 2, 0, 1, 0, "host", 0, 0, 0)),
            Compound(2, new Op(Code.BindConnToSession, Session, 1, false)),
            Compound(
                2, start, file, new(Code.Allocate, Open2, 0UL, 99999UL), new(Code.Deallocate, Open2, 9UL, 99UL),
                new(Code.Seek, Open2, 0UL, 1),
                new(Code.ReadPlus, Open2, 0UL, 99)),
            Compound(
                2, start, file, Ops.SaveFh, new(Code.Clone, Open2, Open2, 0UL, 5000UL, 99UL),
                new(Code.Copy, Open2, Open2, 9UL, 7000UL, 9UL, true, true, 0)),
            Compound(
                2, start, file, Ops.SetXattr("a", "b"), Ops.GetXattr("a"), Ops.ListXattrs(0, 99), Ops.RemoveXattr("a")),
            Compound(
                2, start, file, new(Code.Lock, 3, false, 50UL, 9UL, true, 0, Open2, 0, 0UL, "l"),
                new(Code.LockU, 1, 0, here.Words, 50UL, 9UL), Ops.FreeStateId(here)),
            Compound(
                2, start, Ops.PutFh(Directory), new(Code.Open, 0, 3, 0, 0UL, "o", true, 3, 7UL, 0, 0, 0, "only"),
                Ops.Close(0, here)),
            Compound(
                2, start, Ops.PutFh(Delegated), new(Code.Open, 0, 1, 0, 0UL, "p", false, 5, Delegation),
                new(Code.TestStateId, 2, Open2, Delegation), new(Code.DelegReturn, Delegation)),
            Compound(
                2, start, Ops.PutFh(Directory),
                Ops.GetAttr(SuppAttrExclCreat, CloneBlockSize, XattrSupport, OpenArguments), new(Code.SecInfoNoName, 1),
                new(Code.BackchannelCtl, 9, 1, 0)),
            Compound(2, start, new(Code.DestroySession, Session)),
        ];
    }
}
