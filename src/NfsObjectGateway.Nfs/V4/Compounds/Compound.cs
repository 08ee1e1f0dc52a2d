using NfsObjectGateway.Nfs.Calls;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Compounds;

/// <summary>What the operations of one COMPOUND share, in any minor version.</summary>
internal sealed class Compound(RpcCall call, Backend backend)
{
    public const int MostOperations = 128;
    public const int LongestReply = RpcLimits.RecordBytes - 64;

    public RpcCall Call { get; } = call;

    public Backend Backend { get; } = backend;

    public XdrReader Arguments => Call.Arguments;

    /// <summary>Takes what follows the operation's status.</summary>
    public XdrWriter Reply => Call.Reply;

    public IFileSystem Files => Backend.Files;

    public ServerState State => Backend.State;

    public RpcPeer Peer => Call.Peer;

    public Requester Requester => new(Call, Session);

    public CancellationToken Cancellation => Call.Cancellation;

    public uint MinorVersion { get; private set; }

    public bool UsesSessions => MinorVersion > 0;

    public int OperationCount { get; private set; }

    public int OperationIndex { get; set; }

    public uint OperationNumber { get; set; }

    /// <summary>The current filehandle and the current stateid.</summary>
    public Cursor Current { get; set; }

    public Cursor Saved { get; set; }

    public Target Target => Current.Target.GetValueOrDefault();

    public FileId File => Target.File;

    public Caller Caller => Target.Caller with { CallIdentity = Identity == 0 ? 0 : Identity + (ulong)OperationIndex };

    /// <summary>Whether owners are told by name. A client that sends AUTH_SYS's numbers expects numbers.</summary>
    public bool WantsNames => Backend.Options.OwnerDomain is not null && Call.Credential.Principal is not null;

    /// <summary>In NFSv4.0 it is known only after an operation that names a client id or a stateid.</summary>
    public Nfs4Client? Client { get; private set; }

    public Session? Session { get; set; }

    public Slot? Slot { get; set; }

    public bool MustKeepReply { get; set; }

    /// <summary>The most bytes in the reply, and the status of an operation that would pass them.</summary>
    public (int Bytes, NfsStatus Status) ReplyLimit { get; set; }

    public int Room => ReplyLimit.Bytes - (Reply.Position - RpcCall.MarkLength);

    /// <summary>Not zero once an NFSv4.0 call has its place in the duplicate-request cache.</summary>
    public ulong Identity { get; set; }

    /// <summary>Whether the first change of such a call is a WRITE.</summary>
    public bool IsWrite { get; set; }

    public Repetition Repetition { get; set; }

    /// <summary>Of the operation that is running.</summary>
    public CallNotes Notes { get; } = new();

    /// <summary>The file data of all its operations so far.</summary>
    public (int Read, int Written) Bytes { get; set; }

    public void Begin(uint minorVersion, int operationCount)
    {
        (MinorVersion, OperationCount, OperationIndex) = (minorVersion, operationCount, 0);
        (Current, Saved, Identity, Repetition) = (default, default, 0, Repetition.None);
        (Session, Slot, Bytes) = (null, null, default);
        ReplyLimit = (LongestReply, UsesSessions ? NfsStatus.RepTooBig : NfsStatus.Resource);
    }

    /// <summary>Makes another file of the same export current.</summary>
    public void MoveTo(FileId file) => Current = new(Target with { File = file });

    /// <summary>Encodes the stateid that an operation gives, which becomes the current one.</summary>
    public void Give(StateId id)
    {
        Reply.WriteStateId(id);
        Current = Current with { StateId = id };
    }

    /// <summary>Encodes a value that can be long, unless too much is in flight already.</summary>
    public NfsStatus Give(ReadOnlySpan<byte> value)
    {
        if (!Reply.TryMakeRoom(4 + XdrWriter.Padded(value.Length)))
        {
            return NfsStatus.Delay;
        }

        Reply.WriteOpaque(value);
        return NfsStatus.Ok;
    }

    /// <summary>Makes this a client's call, and renews its lease, which cannot run out until the call ends.</summary>
    public void RenewLease(Nfs4Client client)
    {
        LeaveClient();
        Client = client;
        client.Protection |= Target.Protection;
        State.Clients.Renew(client);
        client.RunningCalls++;
        client.Connection = Call.Connection;
    }

    /// <summary>Lets the lease of this call's client run again, from now.</summary>
    public void LeaveClient()
    {
        if (Client is { } client)
        {
            client.Protection |= Target.Protection;
            client.LastHeard = State.Now;
            client.RunningCalls--;
            Client = null;
        }
    }

    /// <summary>Finds the client that an NFSv4.0 operation names, and renews its lease. Sessions have theirs.</summary>
    public NfsStatus Identify(ulong clientId)
    {
        var client = UsesSessions ? Client! : State.Clients.Find(clientId, usesSessions: false, Peer);
        if (client is not { IsConfirmed: true })
        {
            return State.Clients.HasExpired(clientId) ? NfsStatus.Expired : NfsStatus.StaleClientId;
        }

        if (client.IsGone)
        {
            return NfsStatus.BadSession;
        }

        RenewLease(client);
        return NfsStatus.Ok;
    }

    /// <summary>Whether this call may change a client's sessions. With Kerberos, only its maker may.</summary>
    public bool SpeaksFor(Nfs4Client client) => client.Identity.Principal.Admits(Principal.Of(Call.Credential))
        && (!client.ProtectsState || Call.Credential.HasIntegrity);

    /// <summary>Refuses the call's flavor. The client then asks SECINFO for the right one.</summary>
    public NfsStatus RefuseSecurity(in Target target) =>
        Backend.Exports.Refusals.RefuseSecurity(Call, target.Rule!, NfsStatus.WrongSec);

    /// <summary>Recalls the delegations of other clients that conflict with what this call does to a file.</summary>
    public ValueTask<DelegationGuard> GuardAsync(FileId file, Intent intent) =>
        DelegationGuard.TakeAsync(State, file, intent, Client);

    public NfsStatus GetAttributes(FileId file, out Inode inode) => Files.GetAttributes(file, out inode!).ToNfs();

    /// <summary>Says whether a file is a regular one, in the words of this minor version.</summary>
    public NfsStatus RequireRegular(FileId file)
    {
        var status = GetAttributes(file, out var inode);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        return inode.Type switch
        {
            FileType.Regular => NfsStatus.Ok,
            FileType.Directory => NfsStatus.IsDir,
            _ when !UsesSessions => NfsStatus.Inval,
            FileType.SymbolicLink => NfsStatus.Symlink,
            _ => NfsStatus.WrongType,
        };
    }

    /// <summary>Reads a name in the current directory, and says whether it can be one.</summary>
    public NfsStatus ReadName(out ReadOnlyMemory<byte> name)
    {
        var status = Arguments.ReadName(out name);
        Notes.Name = Target.At(name);
        return status;
    }

    /// <summary>Looks a name up in the current directory.</summary>
    public NfsStatus Lookup(ReadOnlySpan<byte> name, out Result<Inode> result, out Target found)
    {
        var status = Find(name, out result, out found);
        if (status == NfsStatus.NoEnt && Target.IsWaypoint)
        {
            Backend.Exports.NoteHidden(Call, File, name);
        }

        // With the wrong flavor a client can step into another export, but learns of no other name.
        var staysOut = Target.HasWrongSecurity && status is not (NfsStatus.Ok or NfsStatus.WrongSec or NfsStatus.Delay);
        found = staysOut ? Target : found;
        return found.HasWrongSecurity ? RefuseSecurity(found) : status;
    }

    /// <summary>Says whether the saved filehandle can be used together with the current one.</summary>
    public NfsStatus RequireSaved(out Target saved)
    {
        saved = Saved.Target.GetValueOrDefault();
        if (Saved.Target is null)
        {
            return NfsStatus.NoFileHandle;
        }

        if (Backend.Referrals.Find(saved.File) is not null)
        {
            return NfsStatus.Moved;
        }

        return saved.Export == Target.Export ? NfsStatus.Ok : NfsStatus.XDev;
    }

    private NfsStatus Find(ReadOnlySpan<byte> name, out Result<Inode> result, out Target found)
    {
        (result, found) = (Files.Lookup(Caller, File, name), default);
        if (result.Value is { } entry)
        {
            return name.SequenceEqual(".."u8)
                ? Backend.Exports.Locate(Call, entry.File, out found)
                : Backend.Exports.Descend(Call, Target, entry.File, out found);
        }

        var isInLink = result.Status == FileStatus.NotDirectory
            && GetAttributes(File, out var file) == NfsStatus.Ok && file.Type == FileType.SymbolicLink;
        return isInLink ? NfsStatus.Symlink : result.Status.ToNfs();
    }
}

internal readonly record struct Cursor(Target? Target, StateId? StateId = null);

internal enum Repetition
{
    None,

    /// <summary>The call has run before, and the reply is now the one that it had then.</summary>
    Replayed,

    /// <summary>The call has run before, and its reply was not kept.</summary>
    Uncached,
}
