using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>LOCK, LOCKT, LOCKU and RELEASE_LOCKOWNER.</summary>
internal static class LockOperations
{
    private const uint ReadLock = 1;
    private const uint WriteLock = 2;
    private const uint BlockingReadLock = 3;
    private const uint BlockingWriteLock = 4;

    public static ValueTask<NfsStatus> LockAsync(Compound compound)
    {
        var arguments = compound.Arguments;
        var (type, reclaims) = (ReadType(arguments), arguments.ReadBool());
        var request = new Request(type, reclaims, ReadRange(arguments));
        if (!arguments.ReadBool())
        {
            return OwnerReplay.RunAsync<LockGrant>(compound, compound.ReadStateId(), arguments.ReadUInt32(), grant =>
                Lock(compound, request, grant.Owner, grant.Open, () => grant));
        }

        var (openSequence, openId) = (arguments.ReadUInt32(), compound.ReadStateId());
        var lockSequence = arguments.ReadUInt32();
        var (clientId, name) = (arguments.ReadUInt64(), arguments.ReadOwnerName());
        return OwnerReplay.RunAsync<Open>(compound, openId, openSequence, open =>
        {
            var (state, client) = (compound.State, (Nfs4Client)open.Client);
            if (!compound.UsesSessions && (clientId != client.Id || !open.Sequence!.IsConfirmed))
            {
                return NfsStatus.BadStateId;
            }

            var owner = new OwnerId(client, name);
            var grant = open.Locks.Find(other => other.Owner == owner);
            var sequence = compound.UsesSessions ? null : state.Clients.Owner(client, name, isLock: true);
            if ((grant is null && !state.Opens.HasRoom(client)) || (sequence is null && !compound.UsesSessions))
            {
                return NfsStatus.Resource;
            }

            // The client counts a request that is denied, too.
            sequence?.Last = lockSequence;
            sequence?.Reply = null;
            return Lock(compound, request, owner, open, () =>
                grant ?? state.Opens.Add(new(owner, open) { Sequence = sequence }));
        });
    }

    public static ValueTask<NfsStatus> LockTAsync(Compound compound)
    {
        var arguments = compound.Arguments;
        var (type, range) = (ReadType(arguments), ReadRange(arguments));
        var (clientId, name) = (arguments.ReadUInt64(), arguments.ReadOwnerName());
        var refusal = range is null ? NfsStatus.Inval : compound.RequireRegular(compound.File);
        return refusal != NfsStatus.Ok ? new(refusal) : compound.State.RunAsync(() =>
        {
            var status = compound.Identify(clientId);
            if (status != NfsStatus.Ok)
            {
                return status;
            }

            if (compound.State.Grace.IsActive)
            {
                return NfsStatus.Grace;
            }

            var wanted = new RangeLock(new(compound.Client!, name), range!.Value, type.IsExclusive);
            var attempt = compound.State.Locks.Test(compound.File, wanted, out var conflict);
            WriteDenial(compound, conflict);
            return attempt;
        });
    }

    public static ValueTask<NfsStatus> LockUAsync(Compound compound)
    {
        ReadType(compound.Arguments);
        var (sequence, id) = (compound.Arguments.ReadUInt32(), compound.ReadStateId());
        var range = ReadRange(compound.Arguments);
        return OwnerReplay.RunAsync<LockGrant>(compound, id, sequence, grant =>
        {
            if (range is null)
            {
                return NfsStatus.Inval;
            }

            if (!compound.State.Locks.Unlock(grant.Owner, compound.File, range.Value))
            {
                return NfsStatus.Resource;
            }

            compound.Give(grant.Advance());
            return NfsStatus.Ok;
        });
    }

    public static NfsStatus ReleaseLockOwner(Compound compound)
    {
        var (clientId, name) = (compound.Arguments.ReadUInt64(), compound.Arguments.ReadOwnerName());
        var status = compound.Identify(clientId);
        if (status != NfsStatus.Ok || !compound.Client!.Owners.TryGetValue((true, name), out var owner))
        {
            return status;
        }

        var grants = owner.Grants.Cast<LockGrant>().ToList();
        if (grants.Exists(LockTable.HoldsAny))
        {
            return NfsStatus.LocksHeld;
        }

        grants.ForEach(compound.State.Opens.Free);
        compound.State.Clients.Remove(owner);
        return NfsStatus.Ok;
    }

    /// <param name="grant">Gives the stateid, which a lock that is denied must not create.</param>
    private static Attempt Lock(Compound compound, Request request, OwnerId owner, Open open, Func<LockGrant> grant)
    {
        var (state, client) = (compound.State, (Nfs4Client)owner.Client);
        var attempt = Admit(compound, request, open);
        if (!attempt.IsOk)
        {
            return attempt;
        }

        var wanted = new RangeLock(owner, request.Range!.Value, request.Type.IsExclusive);
        attempt = state.Locks.Lock(compound.File, wanted, out var conflict);
        if (attempt.IsOk)
        {
            compound.Give(grant().Advance());
        }
        else if (conflict is not null && request.Reclaims)
        {
            return NfsStatus.ReclaimConflict;
        }
        else if (conflict is not null && request.Type.Blocks && compound.UsesSessions)
        {
            var handle = compound.Backend.Exports.HandleOf(compound.Target);
            void Wake(List<RangeLock> _) => client.Callbacks?.NotifyLock(handle, owner.Name);
            state.Locks.Wait(compound.File, new(wanted, Wake, TakesLock: false, state.Now));
        }

        WriteDenial(compound, conflict);
        return attempt;
    }

    private static Attempt Admit(Compound compound, Request request, Open open)
    {
        if (request.Range is null)
        {
            return NfsStatus.Inval;
        }

        if (request.Type.IsExclusive && compound.Target.IsReadOnly)
        {
            return NfsStatus.RoFs;
        }

        if ((open.Mode.Access & (request.Type.IsExclusive ? Share.Write : Share.Read)) == 0)
        {
            return NfsStatus.OpenMode;
        }

        if (request.Reclaims)
        {
            return compound.State.Grace.AdmitReclaim(open.Client, ofDelegation: false);
        }

        // A holder that returns a reclaimed delegation tells of locks that nobody else can have had.
        var isDelegated = open.File.Delegations.Exists(delegation => delegation.Holder == open.Client);
        return isDelegated ? NfsStatus.Ok : compound.State.Grace.AdmitNew(open.Client);
    }

    private static (bool IsExclusive, bool Blocks) ReadType(XdrReader arguments) => arguments.ReadUInt32() switch
    {
        ReadLock => (IsExclusive: false, Blocks: false),
        WriteLock => (IsExclusive: true, Blocks: false),
        BlockingReadLock => (IsExclusive: false, Blocks: true),
        BlockingWriteLock => (IsExclusive: true, Blocks: true),
        _ => throw new XdrException("There is no such type of lock."),
    };

    /// <returns>Null if the range is empty or passes the last byte. A length of all ones means to the end.</returns>
    private static ByteRange? ReadRange(XdrReader arguments)
    {
        var (offset, length) = (arguments.ReadUInt64(), arguments.ReadUInt64());
        if (length == ulong.MaxValue)
        {
            return new(offset, ulong.MaxValue);
        }

        return length == 0 || length > ulong.MaxValue - offset ? null : new(offset, offset + length - 1);
    }

    private static void WriteDenial(Compound compound, RangeLock? conflict)
    {
        var reply = compound.Reply;
        if (conflict is var (owner, (first, last), isExclusive))
        {
            reply.WriteUInt64(first);
            reply.WriteUInt64(last == ulong.MaxValue ? last : last - first + 1);
            reply.WriteUInt32(isExclusive ? WriteLock : ReadLock);

            // In NFSv4.0, whoever knows a client's id can act as that client. And Linux has room only for an owner
            // as short as its own: under krb5i a longer one turns the denial into EIO.
            var isOwn = owner.Client == compound.Client;
            reply.WriteUInt64(isOwn ? compound.Client!.Id : 0);
            reply.WriteOpaque(isOwn ? Opaque.Bytes(owner.Name) : []);
        }
    }

    private readonly record struct Request((bool IsExclusive, bool Blocks) Type, bool Reclaims, ByteRange? Range);
}
