using NfsObjectGateway.Nfs.Monitoring;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>NFS version 3 (RFC 1813): what happens around every procedure.</summary>
internal sealed class Nfs3Program(Backend backend) : IRpcProgram
{
    public static readonly ProgramId Program = new(100003, 3);

    private const uint Write = 7;

    /// <summary>In the order of their numbers, from 1.</summary>
    private static readonly Procedure[] Procedures =
    [
        new("GETATTR", AttributeProcedures.GetAttr, 0, Intent.Read),
        new("SETATTR", AttributeProcedures.SetAttrAsync, 2, Intent.Change) { Changes = true },
        new("LOOKUP", NameProcedures.LookupAsync, 1),
        new("ACCESS", AttributeProcedures.Access, 1, Intent.Read),
        new("READLINK", DataProcedures.ReadLink, 1),
        new("READ", DataProcedures.ReadAsync, 1, Intent.Read),
        new("WRITE", DataProcedures.WriteAsync, 2, Intent.Change) { Changes = true },
        new("CREATE", CreateProcedures.CreateAsync, 2) { Changes = true },
        new("MKDIR", CreateProcedures.MkDirAsync, 2) { Changes = true },
        new("SYMLINK", CreateProcedures.SymlinkAsync, 2) { Changes = true },
        new("MKNOD", CreateProcedures.MkNodAsync, 2) { Changes = true },
        new("REMOVE", NameProcedures.RemoveAsync, 2) { Changes = true },
        new("RMDIR", NameProcedures.RmDirAsync, 2) { Changes = true },
        new("RENAME", NameProcedures.RenameAsync, 4) { Changes = true },
        new("LINK", NameProcedures.LinkAsync, 3, Intent.Change) { Changes = true },
        new("READDIR", ListingProcedures.ReadDir, 1),
        new("READDIRPLUS", ListingProcedures.ReadDirPlus, 1),
        new("FSSTAT", VolumeProcedures.FsStat, 1),
        new("FSINFO", VolumeProcedures.FsInfo, 1),
        new("PATHCONF", VolumeProcedures.PathConf, 1),
        new("COMMIT", DataProcedures.CommitAsync, 2),
    ];

    public static IEnumerable<CallKind> Kinds => Procedures.Select(procedure => procedure.Kind);

    public ProgramId Id => Program;

    public async ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        if (call.Procedure > Procedures.Length || call.IsOversized)
        {
            return call.IsOversized ? AcceptStatus.GarbageArguments : AcceptStatus.ProcedureUnavailable;
        }

        var procedure = Procedures[call.Procedure - 1];
        var identity = procedure.Changes ? call.ComputeIdentity() : 0;
        if (procedure.Changes && await backend.Duplicates.TryReplayAsync(call, identity))
        {
            return AcceptStatus.Success;
        }

        var status = NfsStatus.Delay;
        try
        {
            status = await RunAsync(call, procedure, identity);
            return AcceptStatus.Success;
        }
        finally
        {
            if (procedure.Changes)
            {
                var isFinal = status is not (NfsStatus.Delay or NfsStatus.Access or NfsStatus.RoFs);
                backend.Duplicates.Finish(call, identity, keep: isFinal, isWrite: call.Procedure == Write);
            }
        }
    }

    private async ValueTask<NfsStatus> RunAsync(RpcCall rpc, Procedure procedure, ulong identity)
    {
        var (observer, time) = (backend.Options.Observer, backend.Options.Time);
        var start = time.GetTimestamp();
        var call = rpc.Scratch as Nfs3Call ?? new(rpc, backend);
        (rpc.Scratch, call.BytesRead, call.BytesWritten) = (call, 0, 0);

        var statusAt = rpc.Reply.ReserveWord();
        var handle = rpc.Arguments.ReadOpaque(Nfs3Xdr.MostHandleBytes);
        var status = backend.Exports.Resolve(rpc, handle.Span, out var target);
        call.Target = target with { Caller = target.Caller with { CallIdentity = identity } };
        if (status == NfsStatus.Ok && procedure.Changes && target.IsReadOnly)
        {
            status = NfsStatus.RoFs;
            procedure.WriteUnchanged(call);
        }
        else if (status == NfsStatus.Ok)
        {
            using var clearance = await Clearance.GetAsync(backend.State, target.File, procedure.Intent, null);
            status = clearance.IsRefused ? NfsStatus.Delay : await procedure.Run(call);
            if (clearance.IsRefused && procedure.Changes)
            {
                procedure.WriteUnchanged(call);
            }
        }

        rpc.Reply.Patch(statusAt, (uint)status);
        if (rpc.Reply.Position == statusAt + 4)
        {
            rpc.Reply.WriteZeroWords(procedure.FailureWords);
        }

        observer?.Completed(new(procedure.Kind, status, time.GetElapsedTime(start), call.BytesRead, call.BytesWritten));
        return status;
    }

    /// <param name="FailureWords">How many optional attributes a failure's reply has.</param>
    /// <param name="Intent">What it does to the file whose handle comes first.</param>
    private sealed record Procedure(
        string Name, Func<Nfs3Call, ValueTask<NfsStatus>> Run, int FailureWords, Intent Intent = Intent.None)
    {
        public Procedure(string name, Func<Nfs3Call, NfsStatus> run, int failureWords, Intent intent = Intent.None)
            : this(name, call => new ValueTask<NfsStatus>(run(call)), failureWords, intent)
        {
        }

        public CallKind Kind { get; } = new("3", Name);

        /// <summary>A retransmission must not run again.</summary>
        public bool Changes { get; init; }

        /// <summary>
        /// Encodes a failure's body. LINK's has attributes first, and RENAME's a second directory last.
        /// </summary>
        public void WriteUnchanged(Nfs3Call call)
        {
            var isLink = FailureWords % 2 == 1;
            call.Reply.WriteZeroWords(isLink ? 1 : 0);
            call.WriteWcc(isLink ? default : Wcc.Unchanged(call.Attributes));
            call.Reply.WriteZeroWords(isLink ? 0 : FailureWords - 2);
        }
    }
}
