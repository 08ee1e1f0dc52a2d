using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Compounds;

/// <summary>Checks the stateids that operations present (RFC 8881, section 8.2).</summary>
internal static class StateIds
{
    /// <summary>Reads a stateid, and puts the current one in place of the value that stands for it.</summary>
    public static StateId ReadStateId(this Compound compound, Cursor cursor)
    {
        var id = compound.Arguments.ReadStateId();
        return id == StateId.Current && compound.UsesSessions ? cursor.StateId ?? StateId.Invalid : id;
    }

    public static StateId ReadStateId(this Compound compound) => compound.ReadStateId(compound.Current);

    /// <summary>Finds what a stateid stands for, whatever its sequence id.</summary>
    public static NfsStatus Locate(this Compound compound, StateId id, out Grant grant)
    {
        grant = null!;
        var state = compound.State;
        if (id.Boot != state.Boot)
        {
            return id.IsSpecial || compound.UsesSessions ? NfsStatus.BadStateId : NfsStatus.StaleStateId;
        }

        var clientId = ((ulong)id.Boot << 32) | id.ClientNumber;
        var client = compound.UsesSessions
            ? compound.Client
            : state.Clients.Find(clientId, usesSessions: false, compound.Peer);
        if (client is null)
        {
            return state.Clients.HasExpired(clientId) ? NfsStatus.Expired : NfsStatus.BadStateId;
        }

        if (client.Id != clientId || !client.Grants.TryGetValue(id.Tag, out grant!))
        {
            return NfsStatus.BadStateId;
        }

        if (!compound.UsesSessions)
        {
            compound.RenewLease(client);
        }

        return NfsStatus.Ok;
    }

    /// <summary>Says whether a stateid is the latest of a grant that still holds.</summary>
    public static NfsStatus Validate(this Compound compound, StateId id, Grant grant, FileId file)
    {
        var meansLatest = compound.UsesSessions && id.Sequence == 0;
        var age = meansLatest ? 0 : (int)(grant.Id.Sequence - id.Sequence);
        var isClosed = grant is Open { IsClosed: true } or LockGrant { Open.IsClosed: true };
        if (grant.File.Id != file || age < 0 || isClosed)
        {
            return NfsStatus.BadStateId;
        }

        if (grant is Delegation { Stage: DelegationStage.Revoked })
        {
            return compound.UsesSessions ? NfsStatus.DelegRevoked : NfsStatus.BadStateId;
        }

        return age > 0 ? NfsStatus.OldStateId : NfsStatus.Ok;
    }

    /// <summary>Locates and validates a stateid of one kind.</summary>
    public static NfsStatus Find<T>(this Compound compound, StateId id, FileId file, out T grant)
        where T : Grant
    {
        var status = compound.Locate(id, out var found);
        grant = (found as T)!;
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        return grant is null ? NfsStatus.BadStateId : compound.Validate(id, grant, file);
    }

    /// <summary>Checks a stateid for reading or changing a regular file, and recalls what is in the way.</summary>
    public static async ValueTask<Permit> PermitAsync(this Compound compound, FileId file, StateId id, Share access)
    {
        var type = compound.RequireRegular(file);
        if (type != NfsStatus.Ok)
        {
            return new(type);
        }

        var permit = id == StateId.Anonymous || id == StateId.Bypass
            ? await CheckWithoutOpenAsync(compound, file, access, id == StateId.Bypass && access == Share.Read)
            : compound.State.Run(() => CheckGrant(compound, file, id, access));
        if (permit.IsRefused)
        {
            return permit;
        }

        var guard = await compound.GuardAsync(file, access == Share.Read ? Intent.Read : Intent.Change);
        return new(guard.IsRefused ? NfsStatus.Delay : NfsStatus.Ok, permit.Caller, guard);
    }

    private static async ValueTask<Permit> CheckWithoutOpenAsync(
        Compound compound, FileId file, Share access, bool bypasses)
    {
        var state = compound.State;
        var status = await state.RunAsync(() =>
        {
            if (state.Grace.IsActive)
            {
                return NfsStatus.Grace;
            }

            return bypasses ? NfsStatus.Ok : state.Opens.CheckShares(file, OpenMode.Of(access, Share.None, 0));
        });
        return new(status == NfsStatus.ShareDenied ? NfsStatus.Locked : status, compound.Caller);
    }

    private static Permit CheckGrant(Compound compound, FileId file, StateId id, Share access)
    {
        var status = compound.Find<Grant>(id, file, out var grant);
        if (status != NfsStatus.Ok)
        {
            return new(status);
        }

        var open = grant as Open ?? (grant as LockGrant)?.Open;
        if (open?.Sequence is { IsConfirmed: false })
        {
            return new(NfsStatus.BadStateId);
        }

        // Reading is always allowed: a client reads a file that it opened only for writing, to fill a page.
        var mode = open?.Mode ?? ((Delegation)grant).Mode;
        var mayWrite = grant is Delegation delegation ? delegation.Writes : (mode.Access & Share.Write) != 0;
        if (access == Share.Write && !mayWrite)
        {
            return new(NfsStatus.OpenMode);
        }

        var caller = compound.Caller;
        return new(NfsStatus.Ok, caller with { HasOpened = mode.Uid == caller.Uid && (mode.Access & access) != 0 });
    }
}

/// <summary>Permission for one access to a file, and the caller to make it as. Dispose of it afterwards.</summary>
internal readonly record struct Permit(NfsStatus Status, Caller Caller = default, DelegationGuard Guard = default)
    : IDisposable
{
    public bool IsRefused => Status != NfsStatus.Ok;

    public void Dispose() => Guard.Dispose();
}
