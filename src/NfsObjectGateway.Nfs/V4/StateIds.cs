using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4;

/// <summary>Checks the stateids that operations present (RFC 8881, section 8.2).</summary>
internal static class StateIds
{
    /// <summary>Reads a stateid, and puts the current one in place of the value that stands for it.</summary>
    public static StateId ReadStateId(this Compound compound, Cursor cursor) =>
        compound.Arguments.ReadStateId() is var id && id == StateId.Current && compound.UsesSessions
            ? cursor.StateId ?? StateId.Invalid
            : id;

    public static StateId ReadStateId(this Compound compound) => compound.ReadStateId(compound.Current);

    /// <summary>Finds what a stateid stands for, whatever its sequence id. Needs the state lock.</summary>
    public static NfsStatus Locate(this Compound compound, StateId id, out Grant grant)
    {
        grant = null!;
        var state = compound.State;
        if (id.Boot != state.Boot)
        {
            return id.IsSpecial || compound.UsesSessions ? NfsStatus.BadStateId : NfsStatus.StaleStateId;
        }

        var clientId = ((ulong)id.Boot << 32) | id.ClientNumber;
        var client = compound.UsesSessions ? compound.Client : state.Clients.Find(clientId, usesSessions: false);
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
            compound.Attribute(client);
        }

        return NfsStatus.Ok;
    }

    /// <summary>Says whether a stateid is the latest of a grant that still holds. Needs the state lock.</summary>
    public static NfsStatus Validate(this Compound compound, StateId id, Grant grant, FileId file)
    {
        var age = compound.UsesSessions && id.Sequence == 0 ? 0 : (int)(grant.Id.Sequence - id.Sequence);
        return grant switch
        {
            _ when grant.File.Id != file || age < 0 => NfsStatus.BadStateId,
            Open { IsClosed: true } or LockGrant { Open.IsClosed: true } => NfsStatus.BadStateId,
            Delegation { Stage: DelegationStage.Revoked } =>
                compound.UsesSessions ? NfsStatus.DelegRevoked : NfsStatus.BadStateId,
            _ => age > 0 ? NfsStatus.OldStateId : NfsStatus.Ok,
        };
    }

    /// <summary>Locates and validates a stateid of one kind. Needs the state lock.</summary>
    public static NfsStatus Find<T>(this Compound compound, StateId id, FileId file, out T grant)
        where T : Grant
    {
        var status = compound.Locate(id, out var found);
        grant = (found as T)!;
        return status != NfsStatus.Ok ? status
            : grant is null ? NfsStatus.BadStateId
            : compound.Validate(id, grant, file);
    }

    /// <summary>Gets leave to read or change the data of a regular file under a stateid.</summary>
    public static async ValueTask<Permit> PermitAsync(this Compound compound, FileId file, StateId id, Share access)
    {
        var caller = compound.Caller;
        var status = compound.RequireRegular(file);
        if (status == NfsStatus.Ok && (id == StateId.Anonymous || id == StateId.Bypass))
        {
            status = await CheckWithoutOpenAsync(compound, file, access, id == StateId.Bypass && access == Share.Read);
        }
        else if (status == NfsStatus.Ok)
        {
            lock (compound.State.Gate)
            {
                status = compound.Find<Grant>(id, file, out var grant);
                status = status == NfsStatus.Ok ? CheckMode(grant, access, ref caller) : status;
            }
        }

        if (status != NfsStatus.Ok)
        {
            return new(status);
        }

        var intent = access == Share.Read ? Intent.Read : Intent.Change;
        var clearance = await Clearance.GetAsync(compound.State, file, intent, compound.Client);
        return new(clearance.IsRefused ? NfsStatus.Delay : NfsStatus.Ok, caller, clearance);
    }

    private static async ValueTask<NfsStatus> CheckWithoutOpenAsync(
        Compound compound, FileId file, Share access, bool bypasses)
    {
        var state = compound.State;
        var status = await state.RunAsync(() => state.Grace.IsActive ? NfsStatus.Grace
            : bypasses ? NfsStatus.Ok
            : state.Opens.CheckShares(file, OpenMode.Of(access, Share.None, 0)));
        return status == NfsStatus.ShareDenied ? NfsStatus.Locked : status;
    }

    private static NfsStatus CheckMode(Grant grant, Share access, ref Caller caller)
    {
        var open = grant as Open ?? (grant as LockGrant)?.Open;
        var mode = open?.Mode ?? ((Delegation)grant).Mode;
        caller = caller with { HasOpened = mode.Uid == caller.Uid && (mode.Access & access) != 0 };

        // A client reads a file that it opened only for writing, to fill a page that it changes in part.
        var writes = grant is Delegation delegation ? delegation.Writes : (mode.Access & Share.Write) != 0;
        return open?.Sequence is { IsConfirmed: false } ? NfsStatus.BadStateId
            : access == Share.Write && !writes ? NfsStatus.OpenMode
            : NfsStatus.Ok;
    }
}

/// <summary>Leave for one access to a file's data, and the caller to make it as. Dispose of it afterwards.</summary>
internal readonly record struct Permit(NfsStatus Status, Caller Caller = default, Clearance Clearance = default)
    : IDisposable
{
    public bool IsRefused => Status != NfsStatus.Ok;

    public void Dispose() => Clearance.Dispose();
}
