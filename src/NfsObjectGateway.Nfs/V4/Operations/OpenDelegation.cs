using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>The last part of OPEN's results: a delegation, or why there is none.</summary>
/// <param name="offer">Null if the request rules a delegation out.</param>
internal sealed class OpenDelegation(Wish wish, DelegationOffer? offer, ulong spaceLimit)
{
    private const uint LimitBySize = 1;
    private const uint NotWanted = 0;
    private const uint Contention = 1;
    private const uint Cancelled = 7;

    /// <summary>The space limit with <see cref="NfsServerOptions.UnsafeEarlyClose"/>.</summary>
    private const ulong EarlyCloseLimit = 1 << 30;

    /// <summary>Reads from the volume all that a delegation needs, which cannot be done under the state lock.</summary>
    public static OpenDelegation Prepare(Compound compound, OpenRequest request, FileId file)
    {
        var isReclaim = request.ReclaimsDelegation;
        var isWanted = request is { Claim: Claim.Name or Claim.Handle, Wish: < Wish.None };
        var mark = compound.State.Changes.Mark(file);
        if (!(isReclaim || isWanted) || compound.GetAttributes(file, out var inode) != NfsStatus.Ok)
        {
            return new(request.Wish, null, 0);
        }

        var writes = isReclaim ? request.Reclaimed == DelegationType.Write : (request.Access & Share.Write) != 0;
        var handle = compound.Backend.Exports.HandleOf(compound.Target with { File = file });
        return new(request.Wish, new(writes, handle, inode.Change, mark, isReclaim), SpaceLimit(compound, file));
    }

    public void GrantAndWrite(Compound compound, Open open)
    {
        // An owner that is not confirmed may turn out to be a stray retransmission.
        if (offer is not null && open.Sequence is not { IsConfirmed: false }
            && compound.State.Delegations.TryGrant(open, offer) is { } delegation)
        {
            Write(compound.Reply, delegation);
        }
        else
        {
            WriteRefusal(compound.Reply);
        }
    }

    /// <summary>How much the holder of a write delegation may leave unwritten when it closes the file.</summary>
    /// <remarks>
    /// Linux returns a recalled delegation without first writing what it has. Another client would then see a short
    /// file, and what it wrote would be overwritten by the late data. The server cannot tell when the last of that
    /// data has come, so only a limit of zero, with which close waits for all of it, is safe.
    /// </remarks>
    private static ulong SpaceLimit(Compound compound, FileId file)
    {
        if (!compound.Backend.Options.UnsafeEarlyClose)
        {
            return 0;
        }

        // No space is set aside. So on a volume that is nearly full close waits, and can report the lack of it.
        return (ulong)compound.Files.SpaceAt(file).FreeBytes > 4 * EarlyCloseLimit ? EarlyCloseLimit : 0;
    }

    private void Write(XdrWriter reply, Delegation delegation)
    {
        reply.WriteUInt32((uint)(delegation.Writes ? DelegationType.Write : DelegationType.Read));
        reply.WriteStateId(delegation.Id);
        reply.WriteBool(delegation.Stage != DelegationStage.Held);
        if (delegation.Writes)
        {
            reply.WriteUInt32(LimitBySize);
            reply.WriteUInt64(spaceLimit);
        }

        // An access control entry that allows nothing, so that the client asks ACCESS for each user.
        reply.WriteZeroWords(4);
    }

    private void WriteRefusal(XdrWriter reply)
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
