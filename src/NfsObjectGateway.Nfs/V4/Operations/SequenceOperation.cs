using System.IO.Hashing;
using NfsObjectGateway.Nfs.State;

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

    /// <summary>This much of a call tells it from another: the operations with their handles and names.</summary>
    private const int FingerprintBytes = 512;

    public static NfsStatus Sequence(Compound compound)
    {
        var arguments = compound.Arguments;
        var (id, sequence, slotNumber) = (arguments.ReadSessionId(), arguments.ReadUInt32(), arguments.ReadUInt32());

        // The highest slot in use, which matters to a server that shrinks its tables.
        arguments.SkipWords(1);
        var mustKeep = arguments.ReadBool();
        var fingerprint = XxHash3.HashToUInt64(
            arguments.Rest[..Math.Min(arguments.Rest.Length, FingerprintBytes)], compound.Call.Credential.Uid);
        lock (compound.State.Gate)
        {
            if (compound.State.Clients.Find(id) is not { } session)
            {
                return NfsStatus.BadSession;
            }

            var limits = session.Limits;
            compound.ReplyLimit = mustKeep && limits.CachedReply < limits.Reply
                ? (limits.CachedReply, NfsStatus.RepTooBigToCache)
                : (limits.Reply, NfsStatus.RepTooBig);
            var status = arguments.Length > limits.Request ? NfsStatus.ReqTooBig
                : compound.OperationCount > limits.Operations ? NfsStatus.TooManyOps
                : slotNumber >= session.Slots.Length ? NfsStatus.BadSlot
                : compound.Room < ResultBytes ? compound.ReplyLimit.Status
                : Occupy(compound, session.Slots[slotNumber], sequence, fingerprint);
            if (status != NfsStatus.Ok)
            {
                return status;
            }

            (compound.Session, compound.MustKeepReply) = (session, mustKeep);
            compound.Attribute(session.Client);
            if (compound.Repetition != Repetition.Replayed)
            {
                WriteResults(compound, session, sequence, slotNumber);
            }

            return NfsStatus.Ok;
        }
    }

    /// <summary>Ends a call of any minor version: keeps its reply, frees its slot and lets its lease run.</summary>
    public static void Finish(Compound compound, bool hasReply)
    {
        if (compound.Client is null)
        {
            return;
        }

        lock (compound.State.Gate)
        {
            if (compound.Slot is { } slot)
            {
                var results = compound.Reply.Written[compound.Call.ResultsStart..];
                slot.Keep(hasReply && (compound.MustKeepReply || results.Length <= AlwaysKeptBytes) ? results : []);
                slot.IsBusy = false;
            }

            compound.Attribute(null);
        }
    }

    private static NfsStatus Occupy(Compound compound, Slot slot, uint sequence, ulong fingerprint)
    {
        if (sequence == slot.Sequence + 1 && !slot.IsBusy)
        {
            (slot.Sequence, slot.Fingerprint, slot.IsUsed, slot.IsBusy) = (sequence, fingerprint, true, true);
            compound.Slot = slot;
            return NfsStatus.Ok;
        }

        var status = slot.IsBusy && sequence - slot.Sequence <= 1 ? NfsStatus.Delay
            : sequence != slot.Sequence || !slot.IsUsed ? NfsStatus.SeqMisordered
            : fingerprint != slot.Fingerprint ? NfsStatus.SeqFalseRetry
            : NfsStatus.Ok;
        if (status == NfsStatus.Ok)
        {
            compound.Repetition = slot.Results.IsEmpty ? Repetition.Uncached : Repetition.Replayed;
        }

        if (compound.Repetition == Repetition.Replayed)
        {
            compound.Reply.Position = compound.Call.ResultsStart;
            compound.Reply.WriteFixed(slot.Results);
        }

        return status;
    }

    private static void WriteResults(Compound compound, Session session, uint sequence, uint slotNumber)
    {
        var (reply, client) = (compound.Reply, session.Client);
        var isCutOff = session.BackConnection is { IsClosed: true };
        reply.WriteSessionId(session.Id);
        reply.WriteUInt32(sequence);
        reply.WriteUInt32(slotNumber);
        reply.WriteUInt32((uint)session.Slots.Length - 1);
        reply.WriteUInt32((uint)session.Slots.Length - 1);
        reply.WriteUInt32((client.RevokedCount > 0 ? DelegationRevoked : 0)
            | (isCutOff ? SessionCallbackPathDown : 0)
            | (isCutOff && client.Callbacks is not { IsUp: true } ? CallbackPathDown : 0));
    }
}
