using System.Buffers.Binary;
using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Exports;

/// <summary>Decides who reaches which files. Every file handle in a call is resolved here.</summary>
/// <remarks>
/// A handle names its export, and its MAC keeps a client from naming another. The rules are looked up for each call.
///
/// <see cref="NfsStatus.WrongSec"/> alone comes with a target, for the anonymous user, and is not logged here. Each
/// protocol lets a few calls go on after it, and has <see cref="RefusalLog.RefuseSecurity"/> log the rest.
/// </remarks>
internal sealed class ExportTable(IFileSystem files, ExportSet first, RefusalLog refusals)
{
    private const UnixFileMode WaypointMode = (UnixFileMode)0b101_101_101;

    private readonly FileHandles handles = new(files.HandleKey);
    private volatile ExportSet rules = first;

    public ExportSet Rules
    {
        get => rules;
        set => rules = value;
    }

    public RefusalLog Refusals => refusals;

    /// <summary>The same on every node that serves the volume.</summary>
    public ulong FileSystemId { get; } = BinaryPrimitives.ReadUInt64BigEndian(files.VolumeId.ToByteArray(true))
        ^ BinaryPrimitives.ReadUInt64BigEndian(files.VolumeId.ToByteArray(true).AsSpan(8));

    /// <summary>Whether anything at all is exported to an address.</summary>
    public bool Admits(IPAddress client) => rules.Admits(client);

    /// <summary>The volume's root, which is a waypoint for a client that has only exports below it.</summary>
    public NfsStatus Root(RpcCall call, out Target target) => Locate(call, files.Root, out target);

    /// <param name="takesWaypoints">Only NFSv4 has them.</param>
    public NfsStatus Resolve(RpcCall call, ReadOnlySpan<byte> handle, out Target target, bool takesWaypoints = false)
    {
        target = default;
        var status = Identify(call, handle, out var export, out var file);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        if (export == Target.Waypoint)
        {
            return takesWaypoints ? EnterWaypoint(call, file, out target) : NfsStatus.Access;
        }

        status = Enter(call, export, file, out target);
        var isOnlyExport = rules.Count == 1 && export == files.Root.Inode;
        if (status is not (NfsStatus.Ok or NfsStatus.WrongSec) || isOnlyExport || !IsDirectory(file))
        {
            return status;
        }

        // A directory may have been moved, and is under the rule of where it is now. Other files have no one parent.
        if (NearestExport(call, file) is { } nearest)
        {
            return Enter(call, nearest, file, out target);
        }

        return files.GetAttributes(file, out _) == FileStatus.Busy
            ? NfsStatus.Delay
            : refusals.Refuse(call, $"a directory of {target.Rule!.Path}", RefusalLog.MovedOut, NfsStatus.Stale);
    }

    /// <summary>Reads a handle without any right to its file, which is enough to give up what one holds.</summary>
    public NfsStatus Identify(RpcCall call, ReadOnlySpan<byte> handle, out InodeId export, out FileId file)
    {
        (export, file) = (default, default);
        if (!Admits(call.Peer.Address))
        {
            return refusals.Refuse(call, RefusalLog.InVolume, RefusalLog.Stranger);
        }

        var status = handles.Read(handle, out export, out file);
        return status == NfsStatus.Ok
            ? status
            : refusals.Refuse(call, RefusalLog.InVolume, RefusalLog.OtherVolume, status);
    }

    /// <summary>Steps from a directory to one of its entries, which may begin another export.</summary>
    public NfsStatus Descend(RpcCall call, in Target directory, FileId entry, out Target target)
    {
        if (directory.File.IsSnapshotList() && entry.IsPast() && !entry.IsSnapshotList())
        {
            return EnterSnapshot(call, entry, out target);
        }

        target = directory with { File = entry, IsReadOnly = directory.IsReadOnly || entry.IsPast() };
        if (rules.RuleAt(entry.OwnNumber(), call.Peer.Address) is not null)
        {
            return Enter(call, entry.OwnNumber(), entry, out target);
        }

        return !directory.IsWaypoint || TryEnterWaypoint(call, entry, out target) ? NfsStatus.Ok : NfsStatus.NoEnt;
    }

    /// <summary>Reports a name that a waypoint does not show. So fails an NFSv4 mount of what is no export.</summary>
    public void NoteHidden(RpcCall call, FileId waypoint, ReadOnlySpan<byte> name) =>
        refusals.NoteHidden(call, $"{rules.PathOf(waypoint.Inode)?.TrimEnd('/')}/{TreePath.Show(name)}");

    /// <summary>Descends for a listing, where an export that is closed to the caller is no refusal to log.</summary>
    public NfsStatus DescendToList(RpcCall call, in Target directory, FileId entry, out Target target)
    {
        target = default;
        return rules.RuleAt(entry.OwnNumber(), call.Peer.Address) is { } rule && !call.Peer.Has(rule.Protection)
            ? NfsStatus.Access
            : Descend(call, directory, entry, out target);
    }

    /// <summary>Enters a directory through the nearest export above it, or else as a waypoint.</summary>
    public NfsStatus Locate(RpcCall call, FileId directory, out Target target) =>
        NearestExport(call, directory) is { } export
            ? Enter(call, export, directory, out target)
            : EnterWaypoint(call, directory, out target);

    /// <summary>A file's attributes as its client sees them. A waypoint shows nothing of its own.</summary>
    public Inode Present(in Target target, Inode file) => !target.IsWaypoint ? file : new()
    {
        Id = file.Id,
        Birth = file.Birth,
        Type = FileType.Directory,
        Mode = WaypointMode,
        Links = 2,
        Uid = 0,
        Gid = 0,
        Change = rules.Version,
    };

    /// <summary>Lists a waypoint.</summary>
    public DirectoryPage ListOnward(RpcCall call, FileId waypoint, ulong cookie)
    {
        // An inode number is a cookie that outlives a change of the rules.
        var entries = new List<DirectoryEntry>();
        foreach (var (name, directory) in rules.Onward(waypoint, call.Peer.Address))
        {
            var own = (ulong)directory.Inode.Value + Names.FirstCookie;
            if (own > cookie && files.GetAttributes(directory, out var inode) == FileStatus.Ok)
            {
                entries.Add(new(name, own, inode!));
            }
        }

        return new([.. entries.OrderBy(entry => entry.Cookie)], AtEnd: true);
    }

    public void WriteHandle(XdrWriter writer, in Target target) => writer.WriteOpaque(HandleOf(target));

    public byte[] HandleOf(in Target target) => handles.Make(target.Export, target.File);

    private NfsStatus Enter(RpcCall call, InodeId export, FileId file, out Target target)
    {
        target = default;
        if (rules.RuleAt(export, call.Peer.Address) is not { } rule)
        {
            return refusals.Refuse(call, rules.PathOf(export) ?? "a former export", RefusalLog.NotExported);
        }

        if (!call.Peer.Has(rule.Protection))
        {
            return refusals.Refuse(call, rule.Path, RefusalLog.For(rule.Protection & ~call.Peer.Offers()));
        }

        var isReadOnly = rule.IsReadOnly || files.IsReadOnly || file.IsPast();
        if (!rule.Security.Has(SecurityList.Of(call.Credential)))
        {
            target = new(file, export, rule.Anonymous, isReadOnly) { Rule = rule, HasWrongSecurity = true };
            return NfsStatus.WrongSec;
        }

        if (rule.Awaits(call))
        {
            call.Refusal = "the name service has not answered";
            return NfsStatus.Delay;
        }

        target = new(file, export, rule.CallerOf(call), isReadOnly) { Rule = rule };
        return NfsStatus.Ok;
    }

    /// <summary>Enters a directory's past, if the caller could have walked to it from an export at that time.</summary>
    private NfsStatus EnterSnapshot(RpcCall call, FileId directory, out Target target)
    {
        target = default;
        if (NearestExport(call, directory) is not { } export)
        {
            return NfsStatus.Access;
        }

        var status = Enter(call, export, directory, out target);
        for (var at = directory; status == NfsStatus.Ok && at.OwnNumber() != export;)
        {
            var above = files.Lookup(Caller.Root, at, ".."u8);
            if (above.Value is not { } parent)
            {
                return above.Status.ToNfs();
            }

            status = Permissions.Allows(target.Caller, parent, Access.Execute) ? NfsStatus.Ok : NfsStatus.Access;
            at = parent.File;
        }

        return status;
    }

    private NfsStatus EnterWaypoint(RpcCall call, FileId directory, out Target target) =>
        TryEnterWaypoint(call, directory, out target)
            ? NfsStatus.Ok
            : refusals.Refuse(call, rules.PathOf(directory.Inode) ?? "a former export", RefusalLog.NotExported);

    private bool TryEnterWaypoint(RpcCall call, FileId directory, out Target target)
    {
        var leads = rules.Onward(directory, call.Peer.Address).Any();
        target = leads ? new(directory, Target.Waypoint, Caller.Root, IsReadOnly: true) : default;
        return leads;
    }

    private InodeId? NearestExport(RpcCall call, FileId directory)
    {
        for (FileId? above = directory; above is { } at; above = ParentOf(at))
        {
            if (rules.RuleAt(at.OwnNumber(), call.Peer.Address) is not null)
            {
                return at.OwnNumber();
            }
        }

        return null;
    }

    private bool IsDirectory(FileId file) =>
        files.GetAttributes(file, out var inode) == FileStatus.Ok && inode!.IsDirectory;

    private FileId? ParentOf(FileId directory) =>
        directory == files.Root ? null : files.Lookup(Caller.Root, directory, ".."u8).Value?.File;
}
