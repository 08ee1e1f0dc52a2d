using NfsObjectGateway.Nfs.Calls;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>NFS version 3 (RFC 1813), or its ACL program: what happens around every procedure.</summary>
internal sealed class Nfs3Program : IRpcProgram
{
    public static readonly ProgramId Program = new(100003, 3);
    public static readonly ProgramId AclProgram = new(100227, 3);

    private const uint Write = 7;

    /// <summary>In the order of their numbers, from 1.</summary>
    private static readonly Procedure[] OnFiles =
    [
        new("GETATTR", AttributeProcedures.GetAttr, Failure.Nothing, Intent.Read) { ServesMounting = true },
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
        new("FSINFO", VolumeProcedures.FsInfo, Failure.Attributes) { ServesMounting = true },
        new("PATHCONF", VolumeProcedures.PathConf, Failure.Attributes),
        new("COMMIT", DataProcedures.CommitAsync, Failure.Wcc),
    ];

    private static readonly Procedure[] OnAcls =
    [
        new("GETACL", AclProcedures.GetAcl, Failure.Attributes, Intent.Read),
        new("SETACL", AclProcedures.SetAclAsync, Failure.Attributes, Intent.Change) { Changes = true },
    ];

    private readonly Backend backend;
    private readonly Procedure[] procedures;

    private Nfs3Program(Backend backend, ProgramId id, Procedure[] procedures) =>
        (this.backend, Id, this.procedures) = (backend, id, procedures);

    /// <summary>What follows the status of a failure. The value is its number of optional attributes.</summary>
    private enum Failure
    {
        Nothing = 0,
        Attributes = 1,
        Wcc = 2,
        AttributesAndWcc = 3,
        TwoWcc = 4,
    }

    public static IEnumerable<CallKind> Kinds => OnFiles.Concat(OnAcls).Select(procedure => procedure.Kind);

    public ProgramId Id { get; }

    public static Nfs3Program ForFiles(Backend backend) => new(backend, Program, OnFiles);

    public static Nfs3Program ForAcls(Backend backend) => new(backend, AclProgram, OnAcls);

    public async ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        if (call.IsOversized)
        {
            return AcceptStatus.GarbageArguments;
        }

        if (call.Procedure > procedures.Length)
        {
            return AcceptStatus.ProcedureUnavailable;
        }

        var procedure = procedures[call.Procedure - 1];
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
        if (status == NfsStatus.WrongSec)
        {
            var isMounting = procedure.ServesMounting && target.File.Inode == target.Export;
            status = isMounting ? NfsStatus.Ok : call.RefuseSecurity(target);
        }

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

        /// <summary>An automounter asks this of an export before any user has a ticket (RFC 2623, 2.3.2).</summary>
        public bool ServesMounting { get; init; }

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
