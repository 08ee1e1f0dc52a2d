using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4;

/// <summary>What the operations of one COMPOUND share, in any minor version.</summary>
internal sealed class Compound(RpcCall call, Backend backend)
{
    public RpcCall Call { get; } = call;

    public Backend Backend { get; } = backend;

    public XdrReader Arguments => Call.Arguments;

    /// <summary>Takes what follows the operation's status.</summary>
    public XdrWriter Reply => Call.Reply;

    public IFileSystem Files => Backend.Files;

    public ServerState State => Backend.State;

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

    public int BytesRead { get; set; }

    public int BytesWritten { get; set; }

    public void Begin(uint minorVersion, int operationCount)
    {
        (MinorVersion, OperationCount, OperationIndex) = (minorVersion, operationCount, 0);
        (Current, Saved, Identity, Repetition) = (default, default, 0, Repetition.None);
        (Session, Slot) = (null, null);
        ReplyLimit = (Nfs4Program.LongestReply, UsesSessions ? NfsStatus.RepTooBig : NfsStatus.Resource);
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

    /// <summary>Says whose call this is, or that it has ended. Either renews the lease. Needs the state lock.</summary>
    public void Attribute(Nfs4Client? client)
    {
        if (Client is { } earlier)
        {
            earlier.LastHeard = State.Now;
            earlier.RunningCalls--;
        }

        if ((Client = client) is not null)
        {
            State.Clients.Renew(Client);
            Client.RunningCalls++;
            Client.Connection = Call.Connection;
        }
    }

    /// <summary>
    /// Finds the client that an NFSv4.0 operation names. Later versions ignore the id. Needs the lock.
    /// </summary>
    public NfsStatus Identify(ulong clientId)
    {
        if (UsesSessions)
        {
            return Client!.IsGone ? NfsStatus.BadSession : NfsStatus.Ok;
        }

        if (State.Clients.Find(clientId, usesSessions: false) is not { IsConfirmed: true } client)
        {
            return State.Clients.HasExpired(clientId) ? NfsStatus.Expired : NfsStatus.StaleClientId;
        }

        Attribute(client);
        return NfsStatus.Ok;
    }

    public NfsStatus GetAttributes(FileId file, out Inode inode) => Files.GetAttributes(file, out inode!).ToNfs();

    /// <summary>Says whether a file is a regular one, in the words of this minor version.</summary>
    public NfsStatus RequireRegular(FileId file)
    {
        var status = GetAttributes(file, out var inode);
        return status != NfsStatus.Ok ? status : inode.Type switch
        {
            FileType.Regular => NfsStatus.Ok,
            FileType.Directory => NfsStatus.IsDir,
            _ when !UsesSessions => NfsStatus.Inval,
            FileType.SymbolicLink => NfsStatus.Symlink,
            _ => NfsStatus.WrongType,
        };
    }

    /// <summary>Looks a name up in the current directory.</summary>
    public NfsStatus Lookup(ReadOnlySpan<byte> name, out Result<Inode> result, out Target found)
    {
        (result, found) = (Files.Lookup(Caller, File, name), default);
        if (result.Value is { } entry)
        {
            return name.SequenceEqual(".."u8)
                ? Backend.Exports.Locate(Call, entry.File, out found)
                : Backend.Exports.Descend(Call, Target, entry.File, out found);
        }

        return result.Status == FileStatus.NotDirectory && GetAttributes(File, out var file) == NfsStatus.Ok
            && file.Type == FileType.SymbolicLink
                ? NfsStatus.Symlink
                : result.Status.ToNfs();
    }

    /// <summary>Says whether the saved filehandle can be used together with the current one.</summary>
    public NfsStatus RequireSaved(out Target saved)
    {
        saved = Saved.Target.GetValueOrDefault();
        return Saved.Target is null ? NfsStatus.NoFileHandle
            : Backend.Referrals.Find(saved.File) is not null ? NfsStatus.Moved
            : saved.Export != Target.Export ? NfsStatus.XDev
            : NfsStatus.Ok;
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
