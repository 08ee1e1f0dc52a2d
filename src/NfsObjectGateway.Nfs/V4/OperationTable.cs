using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Nfs.V4.Operations;

namespace NfsObjectGateway.Nfs.V4;

/// <summary>Every operation that is served. Other numbers that a minor version defines are not supported.</summary>
internal static class OperationTable
{
    public const uint SetAttr = 34;
    public const uint Write = 38;
    public const uint Sequence = 53;

    private const uint First = 3;
    private const Rules ChangesFile = Rules.File | Rules.Changes;
    private const Rules Finds = Rules.File | Rules.AllowedOnWaypoint;

    public static readonly Operation Illegal = new((uint)NfsStatus.OpIllegal, "ILLEGAL", _ => NfsStatus.OpIllegal);

    private static readonly Operation[] Served =
    [
        new(3, "ACCESS", AttributeOperations.Access, Finds),
        new(4, "CLOSE", CloseOperations.CloseAsync, Rules.File | Rules.CleansUp),
        new(5, "COMMIT", DataOperations.CommitAsync, Rules.File),
        new(6, "CREATE", NameOperations.CreateAsync, ChangesFile),
        new(8, "DELEGRETURN", Locked(StateIdOperations.DelegReturn), Rules.File | Rules.CleansUp),
        new(9, "GETATTR", AttributeOperations.GetAttrAsync, Rules.AnyFile | Rules.CleansUp),
        new(10, "GETFH", HandleOperations.GetFh, Finds | Rules.Routine),
        new(11, "LINK", NameOperations.LinkAsync, ChangesFile),
        new(12, "LOCK", LockOperations.LockAsync, Rules.File),
        new(13, "LOCKT", LockOperations.LockTAsync, Rules.File),
        new(14, "LOCKU", LockOperations.LockUAsync, Rules.File | Rules.CleansUp),
        new(15, "LOOKUP", HandleOperations.Lookup, Finds | Rules.Negotiates),
        new(16, "LOOKUPP", HandleOperations.LookupP, Finds | Rules.Negotiates),
        new(17, "NVERIFY", AttributeOperations.NVerifyAsync, Rules.AnyFile),
        new(18, "OPEN", OpenOperation.OpenAsync, Finds),
        new(20, "OPEN_CONFIRM", CloseOperations.OpenConfirmAsync, Rules.File | Rules.Minor0Only),
        new(21, "OPEN_DOWNGRADE", CloseOperations.OpenDowngradeAsync, Rules.File | Rules.CleansUp),
        new(22, "PUTFH", HandleOperations.PutFh, Rules.Routine),
        new(23, "PUTPUBFH", HandleOperations.PutRootFh, Rules.Routine),
        new(24, "PUTROOTFH", HandleOperations.PutRootFh, Rules.Routine),
        new(25, "READ", DataOperations.ReadAsync, Rules.File),
        new(26, "READDIR", ReadDirOperation.ReadDirAsync, Finds),
        new(27, "READLINK", DataOperations.ReadLink, Rules.File),
        new(28, "REMOVE", NameOperations.RemoveAsync, ChangesFile),
        new(29, "RENAME", NameOperations.RenameAsync, ChangesFile),
        new(30, "RENEW", Locked(ClientOperations.Renew), Rules.Minor0Only | Rules.Routine),
        new(31, "RESTOREFH", HandleOperations.RestoreFh, Rules.Routine),
        new(32, "SAVEFH", HandleOperations.SaveFh, Rules.AnyFile | Rules.Routine),
        new(33, "SECINFO", HandleOperations.SecInfo, Finds | Rules.Negotiates),
        new(SetAttr, "SETATTR", AttributeOperations.SetAttrAsync, ChangesFile),
        new(35, "SETCLIENTID", ClientOperations.SetClientIdAsync, Rules.Minor0Only),
        new(36, "SETCLIENTID_CONFIRM", Locked(ClientOperations.SetClientIdConfirm), Rules.Minor0Only),
        new(37, "VERIFY", AttributeOperations.VerifyAsync, Rules.AnyFile),
        new(Write, "WRITE", DataOperations.WriteAsync, ChangesFile),
        new(39, "RELEASE_LOCKOWNER", Locked(LockOperations.ReleaseLockOwner), Rules.Minor0Only),
        new(40, "BACKCHANNEL_CTL", Locked(SessionOperations.BackchannelCtl)),
        new(41, "BIND_CONN_TO_SESSION", Locked(SessionOperations.BindConnToSession), Rules.Sessionless),
        new(42, "EXCHANGE_ID", ClientOperations.ExchangeIdAsync, Rules.Sessionless),
        new(43, "CREATE_SESSION", Locked(SessionOperations.CreateSession), Rules.Sessionless),
        new(44, "DESTROY_SESSION", Locked(SessionOperations.DestroySession), Rules.Sessionless),
        new(45, "FREE_STATEID", Locked(StateIdOperations.FreeStateId)),
        new(52, "SECINFO_NO_NAME", HandleOperations.SecInfoNoName, Finds | Rules.Negotiates),
        new(Sequence, "SEQUENCE", Locked(SequenceOperation.Sequence), Rules.Routine),
        new(55, "TEST_STATEID", Locked(StateIdOperations.TestStateId)),
        new(57, "DESTROY_CLIENTID", Locked(ClientOperations.DestroyClientId), Rules.Sessionless),
        new(58, "RECLAIM_COMPLETE", Locked(ClientOperations.ReclaimComplete)),
        new(59, "ALLOCATE", SparseOperations.AllocateAsync, ChangesFile),
        new(60, "COPY", CopyOperations.CopyAsync, ChangesFile | Rules.Stable),
        new(62, "DEALLOCATE", SparseOperations.DeallocateAsync, ChangesFile),
        new(68, "READ_PLUS", SparseOperations.ReadPlusAsync, Rules.File),
        new(69, "SEEK", SparseOperations.SeekAsync, Rules.File),
        new(71, "CLONE", CopyOperations.CloneAsync, ChangesFile | Rules.Stable),
        new(72, "GETXATTR", XattrOperations.GetXattr, Rules.File),
        new(73, "SETXATTR", XattrOperations.SetXattrAsync, ChangesFile),
        new(74, "LISTXATTRS", XattrOperations.ListXattrs, Rules.File),
        new(75, "REMOVEXATTR", XattrOperations.RemoveXattrAsync, ChangesFile),
    ];

    private static readonly Operation[] ByNumber =
    [
        .. Enumerable.Range(0, (int)Served[^1].Number + 1).Select(number =>
            Array.Find(Served, served => served.Number == number) ?? Operation.Unsupported((uint)number)),
    ];

    public static IEnumerable<CallKind> Kinds => Enumerable.Range(0, 3).SelectMany(
        minor => Served.Where(served => served.IsServedIn((uint)minor)).Select(served => served.Kinds[minor]));

    public static Operation Find(uint number, uint minorVersion) =>
        number >= First && number < ByNumber.Length && minorVersion >= Operation.FirstMinorVersion(number)
            ? ByNumber[number]
            : Illegal;

    /// <summary>An operation that needs only the clients' state, and runs wholly under its lock.</summary>
    private static Func<Compound, NfsStatus> Locked(Func<Compound, NfsStatus> operation) =>
        compound => compound.State.Run(compound, operation);
}
