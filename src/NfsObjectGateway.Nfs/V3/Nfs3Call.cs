using NfsObjectGateway.Nfs.Calls;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>What a procedure works with. The file handle that starts its arguments is already resolved.</summary>
internal sealed class Nfs3Call(RpcCall rpc, Backend backend)
{
    public XdrReader Arguments { get; } = rpc.Arguments;

    /// <summary>Takes what follows the status. A failure that writes nothing gets a body without attributes.</summary>
    public XdrWriter Reply { get; } = rpc.Reply;

    public IFileSystem Files => Backend.Files;

    public ExportTable Exports => Backend.Exports;

    public Backend Backend { get; } = backend;

    public CancellationToken Cancellation => rpc.Cancellation;

    public Requester Requester => new(rpc);

    public Target Target { get; set; }

    public FileId File => Target.File;

    public Caller Caller => Target.Caller;

    public CallNotes Notes { get; } = new();

    /// <summary>The target's attributes now, if it exists.</summary>
    public Inode? Attributes => Files.GetAttributes(File, out var file) == FileStatus.Ok ? file : null;

    /// <summary>Whether the holder of a write delegation may know the file's size and times better.</summary>
    public bool IsWrittenElsewhere(Inode file)
    {
        var state = Backend.State;
        return state.Changes.HasDelegations && state.Run(() => state.Delegations.FindWriter(file.File)) is not null;
    }

    /// <summary>Finds a name. Above an export there is only the export itself.</summary>
    public NfsStatus Lookup(ReadOnlySpan<byte> name, out Result<Inode> result, out Target found)
    {
        var goesUp = name.SequenceEqual(".."u8);
        var isAtTop = File.OwnNumber() == Target.Export && !File.IsSnapshotList();
        result = Files.Lookup(Caller, File, goesUp && isAtTop ? "."u8 : name);
        found = Target with { File = result.Value?.File ?? default };
        var status = result.Value is null || goesUp
            ? result.Status.ToNfs()
            : Exports.Descend(rpc, Target, found.File, out found);
        return status == NfsStatus.WrongSec ? RefuseSecurity(found) : status;
    }

    /// <summary>NFSv3 has no status of its own for a flavor that an export does not take.</summary>
    public NfsStatus RefuseSecurity(in Target target) =>
        Exports.Refusals.RefuseSecurity(rpc, target.Rule!, NfsStatus.Access);

    public NfsStatus DescendToList(FileId entry, out Target found) =>
        Exports.DescendToList(rpc, Target, entry, out found);

    public Place ReadPlace()
    {
        var place = Target.At(Arguments.ReadOpaque());
        Notes.Name = place;
        return place;
    }

    /// <summary>Reads the second directory and name of a LINK or a RENAME.</summary>
    public NfsStatus ReadOtherPlace(out Place place)
    {
        var status = Exports.Resolve(rpc, Arguments.ReadOpaque(Nfs3Xdr.MostHandleBytes).Span, out var directory);
        place = directory.At(Arguments.ReadOpaque());
        Notes.NewName = place;
        return status is NfsStatus.Ok or NfsStatus.WrongSec && directory.Export != Target.Export
            ? NfsStatus.XDev
            : status;
    }

    /// <summary>Fails a procedure whose reply is the wcc data of its target.</summary>
    public NfsStatus RefuseChange(NfsStatus status)
    {
        this.WriteWcc(Wcc.Unchanged(Attributes));
        return status;
    }
}
