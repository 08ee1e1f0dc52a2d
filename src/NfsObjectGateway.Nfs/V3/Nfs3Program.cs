using NfsObjectGateway.Nfs.Calls;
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
        new("GETATTR", AttributeProcedures.GetAttr, Failure.Nothing, Intent.Read),
        new("SETATTR", AttributeProcedures.SetAttrAsync, Failure.Wcc, Intent.Change) { Changes = true },
        new("LOOKUP", NameProcedures.LookupAsync, Failure.Attributes),
        new("ACCESS", AttributeProcedures.Access, Failure.Attributes, Intent.Read),
        new("READLINK", DataProcedures.ReadLink, Failure.Attributes),
        new("READ", DataProcedures.ReadAsync, Failure.Attributes, Intent.Read),
        new("WRITE", DataProcedures.WriteAsync, Failure.Wcc, Intent.Change) { Changes = true },
        new("CREATE", CreateProcedures.CreateAsync, Failure.Wcc) { Changes = true },
        new("MKDIR", CreateProcedures.MkDirAsync, Failure.Wcc) { Changes = true },
        new("SYMLINK", CreateProcedures.SymlinkAsync, Failure.Wcc) { Changes = true },
        new("MKNOD", CreateProcedures.MkNodAsync, Failure.Wcc) { Changes = true },
        new("REMOVE", NameProcedures.RemoveAsync, Failure.Wcc) { Changes = true },
        new("RMDIR", NameProcedures.RmDirAsync, Failure.Wcc) { Changes = true },
        new("RENAME", NameProcedures.RenameAsync, Failure.TwoWcc) { Changes = true },
        new("LINK", NameProcedures.LinkAsync, Failure.AttributesAndWcc, Intent.Change) { Changes = true },
        new("READDIR", ListingProcedures.ReadDir, Failure.Attributes),
        new("READDIRPLUS", ListingProcedures.ReadDirPlus, Failure.Attributes),
        new("FSSTAT", VolumeProcedures.FsStat, Failure.Attributes),
        new("FSINFO", VolumeProcedures.FsInfo, Failure.Attributes),
        new("PATHCONF", VolumeProcedures.PathConf, Failure.Attributes),
        new("COMMIT", DataProcedures.CommitAsync, Failure.Wcc),
    ];

    /// <summary>What follows the status of a failure. The value is its number of optional attributes.</summary>
    private enum Failure
    {
        Nothing = 0,
        Attributes = 1,
        Wcc = 2,
        AttributesAndWcc = 3,
        TwoWcc = 4,
    }

    public static IEnumerable<CallKind> Kinds => Procedures.Select(procedure => procedure.Kind);

    public ProgramId Id => Program;

    public async ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        if (call.IsOversized)
        {
            return AcceptStatus.GarbageArguments;
        }

        if (call.Procedure > Procedures.Length)
        {
            return AcceptStatus.ProcedureUnavailable;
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
        var start = backend.Options.Time.GetTimestamp();
        var call = rpc.Scratch as Nfs3Call ?? new(rpc, backend);
        rpc.Scratch = call;
        call.Notes.Clear();

        var statusAt = rpc.Reply.ReserveWord();
        var handle = rpc.Arguments.ReadOpaque(Nfs3Xdr.MostHandleBytes);
        var status = backend.Exports.Resolve(rpc, handle.Span, out var target);
        call.Target = target with { Caller = target.Caller with { CallIdentity = identity } };
        if (status == NfsStatus.Ok)
        {
            status = await RunOnTargetAsync(call, procedure);
        }

        rpc.Reply.Patch(statusAt, (uint)status);
        if (rpc.Reply.Position == statusAt + 4)
        {
            rpc.Reply.WriteZeroWords((int)procedure.Failure);
        }

        backend.Watch.Completed(rpc, procedure.Kind, target, call.Notes, status, start, isRoutine: false);
        backend.Watch.Served(rpc, target, status, call.Notes.BytesRead, call.Notes.BytesWritten);
        return status;
    }

    private async ValueTask<NfsStatus> RunOnTargetAsync(Nfs3Call call, Procedure procedure)
    {
        if (procedure.Changes && call.Target.IsReadOnly)
        {
            return procedure.Refuse(call, NfsStatus.RoFs);
        }

        using var guard = await DelegationGuard.TakeAsync(backend.State, call.File, procedure.Intent, null);
        return guard.IsRefused ? procedure.Refuse(call, NfsStatus.Delay) : await procedure.Run(call);
    }

    /// <param name="Intent">What it does to the file whose handle comes first.</param>
    private sealed record Procedure(
        string Name, Func<Nfs3Call, ValueTask<NfsStatus>> Run, Failure Failure, Intent Intent = Intent.None)
    {
        public Procedure(string name, Func<Nfs3Call, NfsStatus> run, Failure failure, Intent intent = Intent.None)
            : this(name, call => new ValueTask<NfsStatus>(run(call)), failure, intent)
        {
        }

        public CallKind Kind { get; } = new("3", Name);

        /// <summary>A retransmission must not run again.</summary>
        public bool Changes { get; init; }

        /// <summary>Fails a call that has not run. If its reply starts with wcc data, that shows no change.</summary>
        public NfsStatus Refuse(Nfs3Call call, NfsStatus status)
        {
            if (Failure is Failure.Wcc or Failure.TwoWcc)
            {
                call.WriteWcc(Wcc.Unchanged(call.Attributes));
            }

            if (Failure is Failure.TwoWcc)
            {
                call.WriteWcc(default);
            }

            return status;
        }
    }
}
