using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Attributes;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>
/// One OPEN: admit the client, find or make the file, reserve it, truncate it, and perhaps delegate it.
/// </summary>
internal sealed class OpenOperation(Compound compound, OpenRequest request, Nfs4Client client, OwnerSequence? sequence)
{
    private const uint MustConfirm = 0x02;
    private const uint PosixLocks = 0x04;
    private const uint PreservesUnlinked = 0x08;
    private const uint MayNotifyLock = 0x20;

    private readonly ServerState state = compound.State;
    private readonly OwnerId owner = new(client, request.Owner);
    private Inode file = null!;
    private Wcc directory;
    private bool created;
    private Open? open;

    private bool Truncates => !created && request.Creation?.Attributes.Size == 0;

    private OpenMode Mode => OpenMode.Of(request.Access, request.Deny, compound.Caller.Uid);

    /// <summary>Until the file is truncated the open counts as a writer, to meet every denial of writing.</summary>
    private OpenMode ModeWhileTruncating => Mode with { Access = request.Access | Share.Write };

    public static ValueTask<NfsStatus> OpenAsync(Compound compound)
    {
        var request = new OpenRequest(compound);
        var (status, sequence) = compound.State.Run(() => FindOwner(compound, request));
        if (status != NfsStatus.Ok)
        {
            return new(status);
        }

        var operation = new OpenOperation(compound, request, compound.Client!, sequence);
        return compound.UsesSessions && request.Creation is not null
            ? compound.Backend.StoreWaits.InTurnAsync(compound.Requester, operation.RunAsync)
            : OwnerReplay.RunAsync(compound, sequence, request.Sequence, operation.RunAsync, mayRestart: true);
    }

    /// <returns>The owner's sequence, which only NFSv4.0 has.</returns>
    private static (NfsStatus Status, OwnerSequence? Sequence) FindOwner(Compound compound, OpenRequest request)
    {
        var status = compound.Identify(request.ClientId);
        if (status != NfsStatus.Ok || compound.UsesSessions)
        {
            return (status, null);
        }

        var sequence = compound.State.Clients.Owner(compound.Client!, request.Owner, isLock: false);
        return (sequence is null ? NfsStatus.Resource : NfsStatus.Ok, sequence);
    }

    private async ValueTask<NfsStatus> RunAsync()
    {
        await request.ResolveAsync(compound.Backend.Users);
        if (request.Status != NfsStatus.Ok)
        {
            return request.Status;
        }

        var admitted = await state.RunAsync(Admit);
        if (admitted != NfsStatus.Ok)
        {
            return admitted;
        }

        var found = await FindAsync();
        if (found != NfsStatus.Ok)
        {
            return found;
        }

        var usable = file.Type == FileType.Regular ? CheckPermission() : RefuseType();
        if (usable != NfsStatus.Ok)
        {
            return usable;
        }

        var reserved = await ReserveAsync();
        if (reserved != NfsStatus.Ok)
        {
            return reserved;
        }

        var truncated = Truncates ? await TruncateAsync() : NfsStatus.Ok;
        if (truncated != NfsStatus.Ok)
        {
            state.Run(RollBack);
            return truncated;
        }

        var delegation = OpenDelegation.Prepare(compound, request, file.File);
        state.Run(() => Finish(open!, delegation));
        return NfsStatus.Ok;
    }

    // All that can refuse the client comes before the file is made.
    private Attempt Admit()
    {
        var admitted = request.Claim switch
        {
            Claim.Previous => state.Grace.AdmitReclaim(client, request.ReclaimsDelegation),
            Claim.DelegatedName or Claim.DelegatedHandle => NfsStatus.Ok,
            _ => state.Grace.AdmitNew(client),
        };
        if (!admitted.IsOk)
        {
            return admitted;
        }

        var lacksRoom = request.Creation is not null && !state.Opens.HasRoom(client);
        return lacksRoom ? NfsStatus.Resource : state.PutOnRecord(client);
    }

    private async ValueTask<NfsStatus> FindAsync()
    {
        if (compound.Target.IsReadOnly && (request.Access & Share.Write) != 0)
        {
            return NfsStatus.RoFs;
        }

        if (request.Name is not { } name)
        {
            return compound.GetAttributes(compound.File, out file);
        }

        while (true)
        {
            var status = compound.Lookup(name.Span, out var found, out _);
            (file, directory) = (found.Value!, Wcc.Unchanged(found.File));
            if (request.Creation is not { } creation || status is not (NfsStatus.Ok or NfsStatus.NoEnt)
                || (status == NfsStatus.Ok && creation.Mode == CreateMode.Unchecked))
            {
                return status;
            }

            if (compound.Target.IsReadOnly)
            {
                return NfsStatus.RoFs;
            }

            // An existing file is truncated later, once its share reservations and delegations have been checked.
            var guarded =
                creation.Mode == CreateMode.Unchecked ? creation with { Mode = CreateMode.Guarded } : creation;
            var made = await compound.Files.CreateAsync(
                compound.Target.Caller, compound.Target.At(name), guarded, compound.Cancellation);
            if (made.Status != FileStatus.Exists || creation.Mode != CreateMode.Unchecked)
            {
                (file, directory) = (made.File!, made.Directory);
                created = made.Status == FileStatus.Ok;
                return made.Status.ToNfs();
            }
        }
    }

    private NfsStatus RefuseType() => file.Type switch
    {
        FileType.Directory => NfsStatus.IsDir,
        FileType.SymbolicLink => NfsStatus.Symlink,
        _ => compound.UsesSessions ? NfsStatus.WrongType : NfsStatus.Symlink,
    };

    private NfsStatus CheckPermission()
    {
        var writes = (request.Access & Share.Write) != 0 || Truncates;
        if (writes && compound.Target.IsReadOnly)
        {
            return NfsStatus.RoFs;
        }

        // The mode does not stop the file's owner if this call made the file, or the client has it open already.
        var caller = compound.Caller;
        if ((created || request.Claim is not (Claim.Name or Claim.Handle)) && Permissions.Owns(caller, file))
        {
            return NfsStatus.Ok;
        }

        // Running a program reads it.
        var (writing, reads) = (writes ? Access.Write : Access.None, (request.Access & Share.Read) != 0);
        var isAllowed = Permissions.Allows(caller, file, writing | (reads ? Access.Read : Access.None))
            || (reads && Permissions.Allows(caller, file, writing | Access.Execute));
        return isAllowed ? NfsStatus.Ok : NfsStatus.Access;
    }

    private async ValueTask<NfsStatus> ReserveAsync()
    {
        using var hold = new FileHold(compound.Files, file.File);
        if (hold.Status != NfsStatus.Ok)
        {
            return hold.Status;
        }

        var status = await state.RunAsync(() => Reserve(hold));
        return status == NfsStatus.ShareDenied && request.Claim == Claim.Previous ? NfsStatus.ReclaimConflict : status;
    }

    private Attempt Reserve(FileHold hold)
    {
        var claimed = request.Delegation is { } id ? compound.Find<Delegation>(id, file.File, out _) : NfsStatus.Ok;
        if (claimed != NfsStatus.Ok)
        {
            return claimed;
        }

        if (!Truncates)
        {
            return state.Opens.Open(owner, sequence, hold, Mode, out open);
        }

        var found = state.Opens.FindOrAdd(owner, sequence, hold, ModeWhileTruncating, out open);
        if (found.IsOk)
        {
            open!.BeginTruncation(ModeWhileTruncating);
        }

        return found;
    }

    private async ValueTask<NfsStatus> TruncateAsync()
    {
        using var guard = await compound.GuardAsync(file.File, Intent.Change);
        if (guard.IsRefused)
        {
            return NfsStatus.Delay;
        }

        var emptied = new AttributeUpdate { Size = 0, Mtime = TimeUpdate.Now };
        var result =
            await compound.Files.SetAttributesAsync(compound.Caller, file.File, emptied, null, compound.Cancellation);
        return result.Status.ToNfs();
    }

    private void RollBack()
    {
        open!.EndTruncation(ModeWhileTruncating);
        if (open.Mode.Access == Share.None)
        {
            state.Opens.Close(open);
        }
    }

    private void Finish(Open opened, OpenDelegation delegation)
    {
        if (Truncates)
        {
            opened.EndTruncation(ModeWhileTruncating);
            opened.Granted = opened.Granted.With(Mode);
        }

        // A reclaim needs no confirmation (RFC 7530, section 16.18.5).
        sequence?.IsConfirmed |= request.Claim == Claim.Previous;
        opened.NoteOpener(Principal.Of(compound.Call.Credential));
        compound.MoveTo(file.File);
        compound.Give(opened.Advance());
        compound.Reply.WriteChangeInfo(directory);
        compound.Reply.WriteUInt32(PosixLocks | VersionFlags());
        AttributesSet().Write(compound.Reply);
        delegation.GrantAndWrite(compound, opened);
    }

    private uint VersionFlags()
    {
        if (sequence is not null)
        {
            return sequence.IsConfirmed ? 0 : MustConfirm;
        }

        return PreservesUnlinked | (client.Callbacks is { IsUp: true } ? MayNotifyLock : 0);
    }

    private AttributeSet AttributesSet()
    {
        if (created)
        {
            return NewAttributes.TakenBy(file, request.Attributes, request.Creation!.Value.Attributes);
        }

        return Truncates ? AttributeSet.Of(Attr.Size) : default;
    }
}
