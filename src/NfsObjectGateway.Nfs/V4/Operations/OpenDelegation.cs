using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>The last part of OPEN's results: a delegation, or why there is none.</summary>
internal static class OpenDelegation
{
    private const uint LimitBySize = 1;
    private const uint NotWanted = 0;
    private const uint Contention = 1;
    private const uint Cancelled = 7;

    /// <summary>
    /// Linux closes a file without waiting for its data while it has less than this to write. The server sets no
    /// space aside, so a volume that is full fails the write later, as a local disk may.
    /// </summary>
    private const ulong SpaceLimit = 1 << 30;

    /// <summary>Needs the state lock.</summary>
    public static void Offer(Compound compound, OpenRequest request, Open open)
    {
        var isReclaim = request.ReclaimsDelegation;
        var writes = isReclaim ? request.Reclaimed == DelegationType.Write : (request.Access & Share.Write) != 0;

        // An owner that is not confirmed may turn out to be a stray retransmission.
        var offers = isReclaim
            || (request is { Claim: Claim.Name or Claim.Handle, Wish: < Wish.None }
                && open.Sequence is not { IsConfirmed: false });
        var handle = compound.Backend.Exports.HandleOf(compound.Target);
        if (offers && compound.State.Delegations.TryGrant(open, writes, handle, isReclaim) is { } delegation)
        {
            Write(compound.Reply, delegation, compound.Files.Space);
        }
        else
        {
            WriteRefusal(compound.Reply, request.Wish);
        }
    }

    private static void Write(XdrWriter reply, Delegation delegation, SpaceUsage space)
    {
        reply.WriteUInt32((uint)(delegation.Writes ? DelegationType.Write : DelegationType.Read));
        reply.WriteStateId(delegation.Id);
        reply.WriteBool(delegation.Stage != DelegationStage.Held);
        if (delegation.Writes)
        {
            // On a volume that is nearly full, close waits, so that it can report the lack of space.
            reply.WriteUInt32(LimitBySize);
            reply.WriteUInt64((ulong)space.FreeBytes > 4 * SpaceLimit ? SpaceLimit : 0);
        }

        // An access control entry that allows nothing, so that the client asks ACCESS for each user.
        reply.WriteZeroWords(4);
    }

    private static void WriteRefusal(XdrWriter reply, Wish wish)
    {
        reply.WriteUInt32((uint)(wish == Wish.NoPreference ? DelegationType.None : DelegationType.Refused));
        if (wish >= Wish.None)
        {
            reply.WriteUInt32(wish == Wish.None ? NotWanted : Cancelled);
        }
        else if (wish != Wish.NoPreference)
        {
            reply.WriteUInt32(Contention);
            reply.WriteBool(false);
        }
    }
}
