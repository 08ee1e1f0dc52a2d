using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>DELEGRETURN, TEST_STATEID and FREE_STATEID.</summary>
internal static class StateIdOperations
{
    public static NfsStatus DelegReturn(Compound compound)
    {
        var id = compound.ReadStateId();
        var status = compound.Find<Delegation>(id, compound.File, out var delegation);

        // NFSv4.0 has no FREE_STATEID, so this is how its client lets go of a revoked delegation.
        if (status == NfsStatus.Ok || (!compound.UsesSessions && delegation?.Stage == DelegationStage.Revoked))
        {
            compound.State.Delegations.Return(delegation);
        }

        return status;
    }

    public static NfsStatus TestStateId(Compound compound)
    {
        var count = compound.Arguments.ReadLength();
        compound.Reply.WriteUInt32((uint)count);
        for (var i = 0; i < count; i++)
        {
            var id = compound.Arguments.ReadStateId();
            compound.Reply.WriteUInt32((uint)Test(compound, id, out _));
        }

        return NfsStatus.Ok;
    }

    public static NfsStatus FreeStateId(Compound compound)
    {
        var id = compound.ReadStateId();
        switch (Test(compound, id, out var grant))
        {
            case NfsStatus.DelegRevoked:
                compound.State.Delegations.Return((Delegation)grant);
                return NfsStatus.Ok;
            case NfsStatus.Ok when grant is LockGrant locks && !LockTable.HoldsAny(locks):
                compound.State.Opens.Free(locks);
                return NfsStatus.Ok;
            case NfsStatus.Ok:
                return NfsStatus.LocksHeld;
            case var refusal:
                return refusal;
        }
    }

    private static NfsStatus Test(Compound compound, StateId id, out Grant grant)
    {
        var status = compound.Locate(id, out grant);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        return compound.Validate(id, grant, grant.File.Id);
    }
}
