using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Attributes;
using NfsObjectGateway.Nfs.V4.Compounds;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>GETATTR, SETATTR, VERIFY, NVERIFY and ACCESS.</summary>
internal static class AttributeOperations
{
    public static async ValueTask<NfsStatus> GetAttrAsync(Compound compound)
    {
        var wanted = AttributeSet.Read(compound.Arguments);
        var (status, file) = await ObtainAsync(compound, wanted);
        if (status == NfsStatus.Ok)
        {
            compound.WriteAttributes(compound.Available(wanted, file), compound.Target, file);
        }

        return status;
    }

    public static async ValueTask<NfsStatus> SetAttrAsync(Compound compound)
    {
        var stateId = compound.ReadStateId();
        var attributes = NewAttributes.Read(compound.Arguments, compound.MinorVersion);
        if (attributes.Set.Has(Attr.ModeUmask))
        {
            // Only a new file has a umask.
            return NfsStatus.Inval;
        }

        var found = compound.GetAttributes(compound.File, out var file);
        if (found != NfsStatus.Ok)
        {
            return found;
        }

        attributes = await attributes.ResolveAsync(compound.Backend.Users, file.Type);
        if (attributes.Status != NfsStatus.Ok)
        {
            return attributes.Status;
        }

        using var permit = attributes.Update.Size is null
            ? await PermitWithoutDataAsync(compound, stateId)
            : await compound.PermitAsync(compound.File, stateId, Share.Write);
        if (permit.IsRefused)
        {
            return permit.Status;
        }

        var result = await compound.Files.SetAttributesAsync(
            permit.Caller, compound.File, attributes.Update, guard: null, compound.Cancellation);
        if (result.Status == FileStatus.Ok)
        {
            attributes.Set.Write(compound.Reply);
        }

        return result.Status.ToNfs();
    }

    public static async ValueTask<NfsStatus> NVerifyAsync(Compound compound) => await VerifyAsync(compound) switch
    {
        NfsStatus.Ok => NfsStatus.Same,
        NfsStatus.NotSame => NfsStatus.Ok,
        var other => other,
    };

    public static async ValueTask<NfsStatus> VerifyAsync(Compound compound)
    {
        var given = AttributeSet.Read(compound.Arguments);
        var values = compound.Arguments.ReadOpaque();
        if (given.Has(Attr.RdAttrError))
        {
            return NfsStatus.Inval;
        }

        if (!(given - AttributeSet.Supported(compound.MinorVersion)).IsEmpty)
        {
            return NfsStatus.AttrNotSupp;
        }

        var (status, file) = await ObtainAsync(compound, given);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        if (compound.Available(given, file) != given)
        {
            return NfsStatus.Moved;
        }

        var start = compound.Reply.Position;
        compound.WriteValues(given, compound.Target, file, NfsStatus.Ok);
        var isSame = compound.Reply.Written[start..].SequenceEqual(values.Span);
        compound.Reply.Position = start;
        return isSame ? NfsStatus.Ok : NfsStatus.NotSame;
    }

    public static NfsStatus Access(Compound compound)
    {
        var wanted = (AccessRights)compound.Arguments.ReadUInt32();
        var status = compound.GetAttributes(compound.File, out var file);
        if (status == NfsStatus.Ok)
        {
            wanted &= AccessCheck.Meaningful(file, withAttributes: compound.MinorVersion >= 2);
            var granted = AccessCheck.Granted(compound.Caller, file, compound.Target.IsReadOnly);
            if (compound.Target.IsWaypoint)
            {
                granted &= AccessRights.Read | AccessRights.Lookup;
            }

            compound.Notes.Withheld = compound.Target.IsWaypoint ? AccessRights.None : wanted & ~granted;
            compound.Reply.WriteUInt32((uint)wanted);
            compound.Reply.WriteUInt32((uint)(wanted & granted));
        }

        return status;
    }

    private static ValueTask<(NfsStatus Status, Inode File)> ObtainAsync(Compound compound, AttributeSet wanted)
    {
        var status = compound.GetAttributes(compound.File, out var file);
        if (status != NfsStatus.Ok)
        {
            return new((status, file));
        }

        if (compound.Backend.Referrals.Find(file.File) is not null && !wanted.Has(Attr.FsLocations))
        {
            return new((NfsStatus.Moved, file));
        }

        if (wanted.HasWriteOnly(compound.MinorVersion))
        {
            return new((NfsStatus.Inval, file));
        }

        return compound.WantsNames ? WithNamesAsync(compound, file, wanted) : compound.SettleAsync(file, wanted);
    }

    private static async ValueTask<(NfsStatus Status, Inode File)> WithNamesAsync(
        Compound compound, Inode file, AttributeSet wanted)
    {
        await compound.LearnNamesAsync(wanted, compound.Target, file);
        return await compound.SettleAsync(file, wanted);
    }

    // Here the stateid only tells whose call it is, which NFSv4.0 has no other way to say.
    private static async ValueTask<Permit> PermitWithoutDataAsync(Compound compound, StateId stateId)
    {
        compound.State.Run(() => compound.Locate(stateId, out _));
        var guard = await compound.GuardAsync(compound.File, Intent.Change);
        return new(guard.IsRefused ? NfsStatus.Delay : NfsStatus.Ok, compound.Caller, guard);
    }
}
