using NfsObjectGateway.Nfs.Calls;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Nfs.V4.Operations;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4;

/// <summary>The COMPOUND procedure of NFSv4.0 (RFC 7530), 4.1 (RFC 8881) and 4.2 (RFC 7862, RFC 8276).</summary>
internal sealed class Nfs4Program(Backend backend) : IRpcProgram
{
    public static readonly ProgramId Program = new(100003, 4);

    private const uint CompoundProcedure = 1;
    private const uint LastMinorVersion = 2;

    /// <summary>Enough for the results of any operation that changes a file.</summary>
    private const int ChangeResultBytes = 80;

    private static readonly TimeSpan ServingCheckInterval = TimeSpan.FromMilliseconds(50);

    public ProgramId Id => Program;

    public async ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        if (call.Procedure != CompoundProcedure)
        {
            return AcceptStatus.ProcedureUnavailable;
        }

        var statusAt = call.Reply.ReserveWord();
        call.Reply.WriteOpaque(call.Arguments.ReadOpaque(Opaque.MostBytes).Span);
        var countAt = call.Reply.ReserveWord();
        var minorVersion = call.Arguments.ReadUInt32();
        if (minorVersion > LastMinorVersion)
        {
            call.Reply.Patch(statusAt, (uint)NfsStatus.MinorVersMismatch);
            return AcceptStatus.Success;
        }

        if (!backend.Files.IsServing && !await WaitUntilServingAsync(call))
        {
            call.Reply.Patch(statusAt, (uint)NfsStatus.Delay);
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
            backend.Watch.Served(call, compound.Target, status, compound.Bytes.Read, compound.Bytes.Written);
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

    /// <summary>Leaves a call unanswered while the writer's lease has lapsed.</summary>
    /// <remarks>
    /// Another gateway may be giving this one's locks away, so no client may think its own lease renewed, which any
    /// successful SEQUENCE or RENEW tells it. NFS4ERR_DELAY will not do either: RENEW does not allow it, and after
    /// one from SEQUENCE Linux sleeps for 15 s, in which it can miss the other gateway's grace period.
    /// </remarks>
    /// <returns>False if the connection closed first.</returns>
    private async Task<bool> WaitUntilServingAsync(RpcCall call)
    {
        while (call.Connection is { IsClosed: false })
        {
            if (backend.Files.IsServing)
            {
                return true;
            }

            await Task.Delay(ServingCheckInterval, backend.Options.Time, call.Cancellation);
        }

        return false;
    }

    private async ValueTask<NfsStatus> RunAsync(Compound compound)
    {
        var reply = compound.Reply;
        var start = backend.Options.Time.GetTimestamp();
        var isCutShort = compound.Arguments.Rest.Length < 4;
        var operation = OperationTable.Find(isCutShort ? 0 : compound.Arguments.ReadUInt32(), compound.MinorVersion);
        compound.OperationNumber = operation.Number;
        compound.Notes.Clear();
        reply.WriteUInt32(operation.Number);
        var statusAt = reply.ReserveWord();

        var status = isCutShort ? NfsStatus.BadXdr : Check(compound, operation);
        if (status == NfsStatus.Ok)
        {
            status = await PerformAsync(compound, operation);
        }

        if (compound.Repetition == Repetition.Replayed)
        {
            return status;
        }

        if (compound.Room < 0)
        {
            (status, reply.Position) = (compound.ReplyLimit.Status, statusAt + 4);
        }

        // The later versions have no status for a limit on state, and a client would take DELAY as a reason to hang.
        if (status == NfsStatus.Resource && compound.UsesSessions)
        {
            status = NfsStatus.NoSpc;
        }

        reply.Patch(statusAt, (uint)status);
        if (operation.Number == OperationTable.SetAttr && status != NfsStatus.Ok)
        {
            // Even its failure has a bitmap of the attributes that were set.
            reply.WriteUInt32(0);
        }

        if (operation != OperationTable.Illegal && operation.IsServedIn(compound.MinorVersion))
        {
            var (kind, notes) = (operation.Kinds[compound.MinorVersion], compound.Notes);
            compound.Bytes = (compound.Bytes.Read + notes.BytesRead, compound.Bytes.Written + notes.BytesWritten);
            backend.Watch.Completed(
                compound.Call, kind, compound.Target, notes, status, start, operation.Has(Rules.Routine));
        }

        return status;
    }

    private async ValueTask<NfsStatus> PerformAsync(Compound compound, Operation operation)
    {
        var start = compound.Reply.Position;
        try
        {
            if (!operation.Has(Rules.Changes))
            {
                return await operation.Run!(compound);
            }

            if (await IsDuplicateAsync(compound))
            {
                return NfsStatus.Ok;
            }

            // Changes take turns because they cannot be cancelled once begun. A WRITE can be, so it needs no turn.
            return await (operation.Number == OperationTable.Write
                ? operation.Run!(compound)
                : RunInTurnAsync(compound, operation));
        }
        catch (XdrException)
        {
            compound.Reply.Position = start;
            return NfsStatus.BadXdr;
        }
    }

    private ValueTask<NfsStatus> RunInTurnAsync(Compound compound, Operation operation) => operation.Has(Rules.Stable)
        ? backend.StoreWaits.InStableTurnAsync(compound.Requester, () => operation.Run!(compound))
        : backend.StoreWaits.InTurnAsync(compound.Requester, () => operation.Run!(compound));

    /// <summary>Says whether an operation may run, at this place in this call.</summary>
    private NfsStatus Check(Compound compound, Operation operation)
    {
        if (compound.Repetition == Repetition.Uncached)
        {
            return NfsStatus.RetryUncachedRep;
        }

        if (operation == OperationTable.Illegal)
        {
            return NfsStatus.OpIllegal;
        }

        if (compound.OperationIndex > 0)
        {
            var isSequence = operation.Number == OperationTable.Sequence;
            return isSequence ? NfsStatus.SequencePos : CheckNeeds(compound, operation);
        }

        var status = CheckStart(compound, operation);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        return CheckNeeds(compound, operation);
    }

    /// <summary>Checks the call as a whole, at its first operation.</summary>
    private NfsStatus CheckStart(Compound compound, Operation first)
    {
        if (!backend.Exports.Admits(compound.Peer.Address))
        {
            return backend.Exports.Refusals.Refuse(compound.Call, RefusalLog.InVolume, RefusalLog.Stranger);
        }

        if (!compound.UsesSessions)
        {
            var isTooLong = compound.Call.IsOversized || compound.OperationCount > Compound.MostOperations;
            return isTooLong ? NfsStatus.Resource : NfsStatus.Ok;
        }

        if (compound.Call.IsOversized)
        {
            return NfsStatus.ReqTooBig;
        }

        if (first.Number == OperationTable.Sequence)
        {
            return NfsStatus.Ok;
        }

        if (!first.Has(Rules.Sessionless))
        {
            return NfsStatus.OpNotInSession;
        }

        return compound.OperationCount == 1 ? NfsStatus.Ok : NfsStatus.NotOnlyOp;
    }

    private NfsStatus CheckNeeds(Compound compound, Operation operation)
    {
        if (!operation.IsServedIn(compound.MinorVersion))
        {
            return NfsStatus.NotSupp;
        }

        if (operation.Has(Rules.File | Rules.AnyFile) && compound.Current.Target is null)
        {
            return NfsStatus.NoFileHandle;
        }

        if (compound.Target.HasWrongSecurity && operation.Has(Rules.File | Rules.AnyFile)
            && !operation.Has(Rules.Negotiates | (compound.Target.IsForCleanUp ? Rules.CleansUp : Rules.None)))
        {
            return compound.RefuseSecurity(compound.Target);
        }

        if (operation.Has(Rules.File) && backend.Referrals.Find(compound.File) is not null)
        {
            return NfsStatus.Moved;
        }

        if (operation.Has(Rules.Changes) && compound.Target.IsReadOnly)
        {
            return NfsStatus.RoFs;
        }

        if (operation.Has(Rules.File) && compound.Target.IsWaypoint && !operation.Has(Rules.AllowedOnWaypoint))
        {
            return NfsStatus.Access;
        }

        var lacksRoom = operation.Has(Rules.Changes) && compound.Room < ChangeResultBytes;
        return lacksRoom ? compound.ReplyLimit.Status : NfsStatus.Ok;
    }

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
