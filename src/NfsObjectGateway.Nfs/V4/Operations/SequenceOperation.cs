using System.IO.Hashing;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>SEQUENCE, which makes each call of a session run once (RFC 8881, section 2.10.6).</summary>
internal static class SequenceOperation
{
    private const uint CallbackPathDown = 0x1;
    private const uint DelegationRevoked = 0x40;
    private const uint SessionCallbackPathDown = 0x200;
    private const int ResultBytes = 36;

    /// <summary>Replies up to this size are kept even if the client does not ask for that.</summary>
    private const int AlwaysKeptBytes = 512;

    /// <summary>How much of a call is hashed to recognise a retry: enough for its handles and names.</summary>
    private const int FingerprintBytes = 512;

    public static NfsStatus Sequence(Compound compound)
    {
        var arguments = compound.Arguments;
        var (id, sequence, slotNumber) = (arguments.ReadSessionId(), arguments.ReadUInt32(), arguments.ReadUInt32());

        // The highest slot in use, which matters to a server that shrinks its tables.
        arguments.SkipWords(1);
        var mustKeep = arguments.ReadBool();
        var fingerprint = XxHash3.HashToUInt64(
            arguments.Rest[..Math.Min(arguments.Rest.Length, FingerprintBytes)], compound.Call.Credential.UserHash);
        if (compound.State.Clients.Find(id, compound.Peer) is not { } session)
        {
            return NfsStatus.BadSession;
        }

        var limits = session.Limits;
        compound.ReplyLimit = mustKeep && limits.CachedReply < limits.Reply
            ? (limits.CachedReply, NfsStatus.RepTooBigToCache)
            : (limits.Reply, NfsStatus.RepTooBig);
        var refusal = CheckLimits(compound, limits, slotNumber);
        if (refusal != NfsStatus.Ok)
        {
            return refusal;
        }

        var slot = session.Slots[slotNumber];
        var isNext = sequence == slot.Sequence + 1 && !slot.IsBusy;
        var status = isNext
            ? Occupy(compound, session, slot, fingerprint)
            : Replay(compound, slot, sequence, fingerprint);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        (compound.Session, compound.MustKeepReply) = (session, mustKeep);
        compound.RenewLease(session.Client);
        if (compound.Repetition != Repetition.Replayed)
        {
            WriteResults(compound, session, sequence, slotNumber);
        }

        return NfsStatus.Ok;
    }

    /// <summary>Ends a call of any minor version: keeps its reply, frees its slot and lets its lease run.</summary>
    public static void Finish(Compound compound, bool hasReply)
    {
        if (compound.Client is not null)
        {
            compound.State.Run(() => Leave(compound, hasReply));
        }
    }

    private static void Leave(Compound compound, bool hasReply)
    {
        compound.LeaveClient();
        if (compound.Slot is not { } slot)
        {
            return;
        }

        var results = compound.Reply.Written[compound.Call.ResultsStart..];
        var keeps = hasReply && (compound.MustKeepReply || results.Length <= AlwaysKeptBytes);
        slot.Keep(keeps ? results : []);
        slot.IsBusy = false;
        compound.Session!.BusySlots--;
    }

    private static NfsStatus CheckLimits(Compound compound, ChannelLimits limits, uint slotNumber)
    {
        if (compound.Arguments.Length > limits.Request)
        {
            return NfsStatus.ReqTooBig;
        }

        if (compound.OperationCount > limits.Operations)
        {
            return NfsStatus.TooManyOps;
        }

        if (slotNumber >= limits.Slots)
        {
            return NfsStatus.BadSlot;
        }

        return compound.Room < ResultBytes ? compound.ReplyLimit.Status : NfsStatus.Ok;
    }

    private static NfsStatus Occupy(Compound compound, Session session, Slot slot, ulong fingerprint)
    {
        slot.Sequence++;
        (slot.Fingerprint, slot.IsUsed, slot.IsBusy) = (fingerprint, true, true);
        session.BusySlots++;
        compound.Slot = slot;
        return NfsStatus.Ok;
    }

    /// <summary>Answers a call that is not its slot's next, which is right only for a retry of the last.</summary>
    private static NfsStatus Replay(Compound compound, Slot slot, uint sequence, ulong fingerprint)
    {
        if (slot.IsBusy && sequence - slot.Sequence <= 1)
        {
            return NfsStatus.Delay;
        }

        if (sequence != slot.Sequence || !slot.IsUsed)
        {
            return NfsStatus.SeqMisordered;
        }

        if (fingerprint != slot.Fingerprint)
        {
            return NfsStatus.SeqFalseRetry;
        }

        if (slot.Results.IsEmpty)
        {
            compound.Repetition = Repetition.Uncached;
            return NfsStatus.Ok;
        }

        compound.Repetition = Repetition.Replayed;
        compound.Reply.Position = compound.Call.ResultsStart;
        compound.Reply.WriteFixed(slot.Results);
        return NfsStatus.Ok;
    }

    private static void WriteResults(Compound compound, Session session, uint sequence, uint slotNumber)
    {
        var reply = compound.Reply;
        reply.WriteSessionId(session.Id);
        reply.WriteUInt32(sequence);
        reply.WriteUInt32(slotNumber);
        reply.WriteUInt32((uint)session.Slots.Length - 1);
        reply.WriteUInt32((uint)session.Slots.Length - 1);
        reply.WriteUInt32(StatusFlags(session));
    }

    private static uint StatusFlags(Session session)
    {
        var flags = 0u;
        if (session.Client.RevokedCount > 0)
        {
            flags |= DelegationRevoked;
        }

        if (session.BackConnection is { IsClosed: true })
        {
            flags |= SessionCallbackPathDown;
            if (session.Client.Callbacks is not { IsUp: true })
            {
                flags |= CallbackPathDown;
            }
        }

        return flags;
    }
}
