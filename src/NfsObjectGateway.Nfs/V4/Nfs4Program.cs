using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Operations;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4;

/// <summary>The COMPOUND procedure of NFSv4.0 (RFC 7530), 4.1 (RFC 8881) and 4.2 (RFC 7862, RFC 8276).</summary>
internal sealed class Nfs4Program(Backend backend) : IRpcProgram
{
    public const int MostOperations = 128;
    public const int LongestReply = RpcLimits.RecordBytes - 64;

    public static readonly ProgramId Program = new(100003, 4);

    /// <summary>Enough for the results of any operation that changes a file.</summary>
    private const int ChangeResultBytes = 80;

    public ProgramId Id => Program;

    public async ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        if (call.Procedure != 1)
        {
            return AcceptStatus.ProcedureUnavailable;
        }

        var statusAt = call.Reply.ReserveWord();
        call.Reply.WriteOpaque(call.Arguments.ReadOpaque(Opaque.MostBytes).Span);
        var countAt = call.Reply.ReserveWord();
        var minorVersion = call.Arguments.ReadUInt32();
        if (minorVersion > 2)
        {
            call.Reply.Patch(statusAt, (uint)NfsStatus.MinorVersMismatch);
            return AcceptStatus.Success;
        }

        var compound = call.Scratch as Compound ?? new(call, backend);
        call.Scratch = compound;
        compound.Begin(minorVersion, int.CreateSaturating(call.Arguments.ReadUInt32()));
        var (status, hasReply) = (NfsStatus.Ok, false);
        try
        {
            while (compound.OperationIndex < compound.OperationCount && status == NfsStatus.Ok)
            {
                status = await RunAsync(compound);
                compound.OperationIndex++;
                if (compound.Repetition == Repetition.Replayed)
                {
                    return AcceptStatus.Success;
                }
            }

            call.Reply.Patch(statusAt, (uint)status);
            call.Reply.Patch(countAt, (uint)compound.OperationIndex);
            hasReply = true;
            return AcceptStatus.Success;
        }
        finally
        {
            SequenceOperation.Finish(compound, hasReply);
            if (compound.Identity != 0)
            {
                var isFinal = status is not (NfsStatus.Delay or NfsStatus.Grace or NfsStatus.Access);
                backend.Duplicates.Finish(call, compound.Identity, keep: hasReply && isFinal, compound.IsWrite);
            }
        }
    }

    private async ValueTask<NfsStatus> RunAsync(Compound compound)
    {
        var (reply, time) = (compound.Reply, backend.Options.Time);
        var start = time.GetTimestamp();
        var isCutShort = compound.Arguments.Rest.Length < 4;
        var operation = OperationTable.Find(isCutShort ? 0 : compound.Arguments.ReadUInt32(), compound.MinorVersion);
        (compound.OperationNumber, compound.BytesRead, compound.BytesWritten) = (operation.Number, 0, 0);
        reply.WriteUInt32(operation.Number);
        var statusAt = reply.ReserveWord();

        var status = isCutShort ? NfsStatus.BadXdr : CheckOrder(compound, operation);
        status = status == NfsStatus.Ok ? CheckNeeds(compound, operation) : status;
        if (status == NfsStatus.Ok && operation.Has(Rules.Changes) && await IsDuplicateAsync(compound))
        {
            return status;
        }

        try
        {
            status = status == NfsStatus.Ok ? await operation.Run!(compound) : status;
        }
        catch (XdrException)
        {
            (status, reply.Position) = (NfsStatus.BadXdr, statusAt + 4);
        }

        if (compound.Repetition == Repetition.Replayed)
        {
            return status;
        }

        if (compound.Room < 0)
        {
            (status, reply.Position) = (compound.ReplyLimit.Status, statusAt + 4);
        }

        // The later versions have no word for a limit on state, and a client would take DELAY as a reason to hang.
        status = status == NfsStatus.Resource && compound.UsesSessions ? NfsStatus.NoSpc : status;
        reply.Patch(statusAt, (uint)status);
        if (operation.Number == OperationTable.SetAttr && status != NfsStatus.Ok)
        {
            reply.WriteUInt32(0);
        }

        if (operation != OperationTable.Illegal && operation.IsServedIn(compound.MinorVersion))
        {
            var kind = operation.Kinds[compound.MinorVersion];
            backend.Options.Observer?.Completed(
                new(kind, status, time.GetElapsedTime(start), compound.BytesRead, compound.BytesWritten));
        }

        return status;
    }

    /// <summary>Says whether an operation may stand at this place in this call.</summary>
    private NfsStatus CheckOrder(Compound compound, Operation operation)
    {
        var isSequence = operation.Number == OperationTable.Sequence;
        return compound switch
        {
            { Repetition: Repetition.Uncached } => NfsStatus.RetryUncachedRep,
            _ when operation == OperationTable.Illegal => NfsStatus.OpIllegal,
            { OperationIndex: > 0 } => isSequence ? NfsStatus.SequencePos : NfsStatus.Ok,
            _ when !backend.Exports.Admits(compound.Call.Peer.Address) => NfsStatus.Access,
            { UsesSessions: false } => compound.Call.IsOversized || compound.OperationCount > MostOperations
                ? NfsStatus.Resource
                : NfsStatus.Ok,
            { Call.IsOversized: true } => NfsStatus.ReqTooBig,
            _ when isSequence => NfsStatus.Ok,
            _ when !operation.Has(Rules.Sessionless) => NfsStatus.OpNotInSession,
            _ => compound.OperationCount == 1 ? NfsStatus.Ok : NfsStatus.NotOnlyOp,
        };
    }

    private NfsStatus CheckNeeds(Compound compound, Operation operation) =>
        !operation.IsServedIn(compound.MinorVersion) ? NfsStatus.NotSupp
        : operation.Has(Rules.File | Rules.AnyFile) && compound.Current.Target is null ? NfsStatus.NoFileHandle
        : operation.Has(Rules.File) && backend.Referrals.Find(compound.File) is not null ? NfsStatus.Moved
        : operation.Has(Rules.Changes) && compound.Target.IsReadOnly ? NfsStatus.RoFs
        : operation.Has(Rules.File) && compound.Target.IsWaypoint && !operation.Has(Rules.Wayfinding) ? NfsStatus.Access
        : operation.Has(Rules.Changes) && compound.Room < ChangeResultBytes ? compound.ReplyLimit.Status
        : NfsStatus.Ok;

    /// <summary>Consults the duplicate-request cache at the first change of a call that has no slot.</summary>
    private async ValueTask<bool> IsDuplicateAsync(Compound compound)
    {
        if (compound.UsesSessions || compound.Identity != 0)
        {
            return false;
        }

        var identity = compound.Call.ComputeIdentity();
        if (await backend.Duplicates.TryReplayAsync(compound.Call, identity))
        {
            compound.Repetition = Repetition.Replayed;
            return true;
        }

        compound.Identity = identity;
        compound.IsWrite = compound.OperationNumber == OperationTable.Write;
        return false;
    }
}
