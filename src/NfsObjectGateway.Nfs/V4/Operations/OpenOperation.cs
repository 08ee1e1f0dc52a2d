using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Attributes;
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

    public static ValueTask<NfsStatus> OpenAsync(Compound compound)
    {
        var request = new OpenRequest(compound);
        OwnerSequence? sequence = null;
        lock (compound.State.Gate)
        {
            var status = compound.Identify(request.ClientId);
            if (status == NfsStatus.Ok && !compound.UsesSessions)
            {
                sequence = compound.State.Clients.Owner(compound.Client!, request.Owner, isLock: false);
                status = sequence is null ? NfsStatus.Resource : status;
            }

            if (status != NfsStatus.Ok)
            {
                return new(status);
            }
        }

        var operation = new OpenOperation(compound, request, compound.Client!, sequence);
        return OwnerReplay.RunAsync(compound, sequence, request.Sequence, operation.RunAsync, mayRestart: true);
    }

    private async ValueTask<NfsStatus> RunAsync()
    {
        var status = request.Status == NfsStatus.Ok ? await state.RunAsync(Admit) : request.Status;
        status = status == NfsStatus.Ok ? await FindAsync() : status;
        status = status == NfsStatus.Ok ? CheckFile() : status;
        var before = default(OpenMode);
        status = status == NfsStatus.Ok ? await state.RunAsync(() => Reserve(out before)) : status;
        if (status != NfsStatus.Ok)
        {
            return (status, request.Claim) is (NfsStatus.ShareDenied, Claim.Previous)
                ? NfsStatus.ReclaimConflict
                : status;
        }

        status = Truncates ? await TruncateAsync() : status;
        lock (state.Gate)
        {
            if (status == NfsStatus.Ok)
            {
                WriteResults(open!);
            }
            else if ((open!.Mode = before).Access == Share.None)
            {
                state.Opens.Close(open);
            }
        }

        return status;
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
        return !admitted.IsOk ? admitted
            : request.Creation is not null && !state.Opens.HasRoom(client) ? NfsStatus.Resource
            : state.PutOnRecord(client);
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

            // A file that is there must not be truncated before its shares and delegations have had their say.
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

    private NfsStatus CheckFile()
    {
        if (file.Type != FileType.Regular)
        {
            return file.IsDirectory ? NfsStatus.IsDir
                : file.Type == FileType.SymbolicLink || !compound.UsesSessions ? NfsStatus.Symlink
                : NfsStatus.WrongType;
        }

        // Whoever made the file, or has it open already, is not held to its mode if it is theirs.
        var caller = compound.Caller;
        var isExempt = (created || request.Claim is not (Claim.Name or Claim.Handle)) && Permissions.Owns(caller, file);
        var granted = isExempt ? Access.Read | Access.Write : Permissions.Granted(caller, file);
        var writes = (request.Access & Share.Write) != 0 || Truncates;
        return writes && compound.Target.IsReadOnly ? NfsStatus.RoFs
            : writes && (granted & Access.Write) == 0 ? NfsStatus.Access
            : (request.Access & Share.Read) != 0 && (granted & (Access.Read | Access.Execute)) == 0 ? NfsStatus.Access
            : NfsStatus.Ok;
    }

    private Attempt Reserve(out OpenMode before)
    {
        before = state.Opens.Find(owner, file.File)?.Mode ?? default;
        if (request.Delegation is { } id
            && compound.Find<Delegation>(id, file.File, out _) is var refusal and not NfsStatus.Ok)
        {
            return refusal;
        }

        var mode = OpenMode.Of(request.Access, request.Deny, compound.Caller.Uid);
        return state.Opens.Open(owner, sequence, file.File, mode, out open);
    }

    private async ValueTask<NfsStatus> TruncateAsync()
    {
        using var clearance = await Clearance.GetAsync(state, file.File, Intent.Change, client);
        if (clearance.IsRefused)
        {
            return NfsStatus.Delay;
        }

        var emptied = new AttributeUpdate { Size = 0, Mtime = TimeUpdate.Now };
        var result =
            await compound.Files.SetAttributesAsync(compound.Caller, file.File, emptied, null, compound.Cancellation);
        return result.Status.ToNfs();
    }

    private void WriteResults(Open opened)
    {
        var reply = compound.Reply;

        // A reclaim needs no confirmation (RFC 7530, section 16.18.5).
        sequence?.IsConfirmed |= request.Claim == Claim.Previous;
        var flags = sequence is { IsConfirmed: false } ? MustConfirm
            : !compound.UsesSessions ? 0
            : PreservesUnlinked | (client.Callbacks is { IsUp: true } ? MayNotifyLock : 0);
        compound.MoveTo(file.File);
        compound.Give(opened.Advance());
        reply.WriteChangeInfo(directory);
        reply.WriteUInt32(flags | PosixLocks);
        (created ? request.Attributes : Truncates ? AttributeSet.Of(Attr.Size) : default).Write(reply);
        OpenDelegation.Offer(compound, request, opened);
    }
}
