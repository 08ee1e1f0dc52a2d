using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Setting attributes, by the rules of Linux's own NFS server.</summary>
internal static class Attributes
{
    public const UnixFileMode ModeBits = (UnixFileMode)0xfff;

    public static ChangeResult Set(Transaction transaction, FileId id, AttributeUpdate update, Timestamp? guard)
    {
        var status = transaction.Open(id, out var file);
        if (status == FileStatus.Ok && transaction.Earlier is not null)
        {
            return new(status, new Wcc(null, file));
        }

        update = file?.Type == FileType.SymbolicLink ? update with { Mode = null } : update;
        status = status != FileStatus.Ok ? status
            : guard is not null && guard != file!.Ctime ? FileStatus.NotSynchronized
            : Check(transaction.Caller, file!, update);
        if (status != FileStatus.Ok || update == default)
        {
            return new(status, Wcc.Unchanged(file));
        }

        if (update.Size is { } size)
        {
            // A stored size above unpublished data would show zeros in its place after a crash.
            var stored = transaction.View.Tables.Inodes.Get(file!.Id);
            if ((long)size > stored.Size && !transaction.RequireClean(file))
            {
                return default;
            }

            transaction.Add(new DeleteExtents(file.Id, (long)size, long.MaxValue));
        }

        return transaction.Commit(file!, Apply(transaction.Caller, transaction.Moment, file!, update));
    }

    /// <summary>The status of a call that needs a regular file.</summary>
    public static FileStatus CheckRegular(Inode file) => file.Type switch
    {
        FileType.Regular => FileStatus.Ok,
        FileType.Directory => FileStatus.IsDirectory,
        _ => FileStatus.WrongType,
    };

    public static FileStatus CheckRead(in Caller caller, Inode file) =>
        CheckRegular(file) is not FileStatus.Ok and var wrongType ? wrongType
        : Permissions.MayRead(caller, file) ? FileStatus.Ok
        : FileStatus.AccessDenied;

    public static FileStatus CheckWrite(in Caller caller, Inode file, ulong offset, ulong length) =>
        CheckRegular(file) is not FileStatus.Ok and var wrongType ? wrongType
        : !Permissions.MayWrite(caller, file) ? FileStatus.AccessDenied
        : offset > FileLimits.FileSize || length > FileLimits.FileSize - offset ? FileStatus.TooLarge
        : FileStatus.Ok;

    private static FileStatus Check(in Caller caller, Inode file, AttributeUpdate update)
    {
        if (update.Size is { } size && CheckWrite(caller, file, 0, size) is not FileStatus.Ok and var refusal)
        {
            return refusal;
        }

        if (Permissions.Owns(caller, file))
        {
            var givesAway = update.Uid is { } uid && uid != file.Uid;
            var joinsOthers = update.Gid is { } gid && gid != file.Gid && !caller.IsInGroup(gid);
            return !caller.IsRoot && (givesAway || joinsOthers) ? FileStatus.NotPermitted : FileStatus.Ok;
        }

        if (update is not { Mode: null, Uid: null, Gid: null }
            || (update.Atime?.Given ?? update.Mtime?.Given) is not null)
        {
            return FileStatus.NotPermitted;
        }

        var touches = update is { Size: null } and not { Atime: null, Mtime: null };
        return touches && !Permissions.Allows(caller, file, Access.Write) ? FileStatus.AccessDenied : FileStatus.Ok;
    }

    private static Inode Apply(in Caller caller, Moment moment, Inode file, AttributeUpdate update)
    {
        var next = update.Size is { } size ? moment.Written(caller, file, (long)size) : moment.Changed(file);
        next = next with
        {
            Uid = update.Uid ?? file.Uid,
            Gid = update.Gid ?? file.Gid,
            Atime = update.Atime is { } atime ? atime.Given ?? next.Ctime : next.Atime,
            Mtime = update.Mtime is { } mtime ? mtime.Given ?? next.Ctime : next.Mtime,
        };
        if (update.Mode is { } mode)
        {
            var mayKeepGroup = caller.IsRoot || caller.IsInGroup(next.Gid);
            next = next with { Mode = mode & ModeBits & ~(mayKeepGroup ? 0 : UnixFileMode.SetGroup) };
        }

        return (update.Uid ?? update.Gid) is not null && !file.IsDirectory
            ? next with { Mode = Permissions.WithoutPrivileges(caller, next with { Gid = file.Gid }) }
            : next;
    }
}
