using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Setting attributes, by the rules of Linux's own NFS server.</summary>
internal static class Attributes
{
    public static ChangeResult Set(
        Transaction transaction, Splicer splicer, FileId id, AttributeUpdate update, Timestamp? guard)
    {
        var status = transaction.Open(id, out var file, mends: update.Size == 0);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(file));
        }

        if (transaction.Earlier is not null)
        {
            return new(status, new Wcc(null, file));
        }

        if (guard is not null && guard != file!.Ctime)
        {
            return new(FileStatus.NotSynchronized, Wcc.Unchanged(file));
        }

        if (file!.Type == FileType.SymbolicLink)
        {
            update = update with { Mode = null };
        }

        status = Check(transaction.Caller, file, update);
        if (status == FileStatus.Ok && !transaction.MayAdd && Grows(file, update))
        {
            status = FileStatus.NoSpace;
        }

        if (status != FileStatus.Ok || update == default)
        {
            return new(status, Wcc.Unchanged(file));
        }

        var sound = file.IsDamaged ? Mend(transaction, file) : file;
        if (update.Size is { } size && !TryResize(transaction, splicer, sound, (long)size))
        {
            return default;
        }

        return transaction.Commit(file, Apply(transaction.Caller, transaction.Moment, sound, update));
    }

    /// <summary>The status of a call that needs a regular file.</summary>
    public static FileStatus CheckRegular(Inode file) => file.Type switch
    {
        FileType.Regular => FileStatus.Ok,
        FileType.Directory => FileStatus.IsDirectory,
        _ => FileStatus.WrongType,
    };

    public static FileStatus CheckRead(in Caller caller, Inode file)
    {
        if (file.Type != FileType.Regular)
        {
            return CheckRegular(file);
        }

        return Permissions.MayRead(caller, file) ? FileStatus.Ok : FileStatus.AccessDenied;
    }

    public static FileStatus CheckWrite(in Caller caller, Inode file, ulong offset, ulong length)
    {
        if (file.Type != FileType.Regular)
        {
            return CheckRegular(file);
        }

        if (!Permissions.MayWrite(caller, file))
        {
            return FileStatus.AccessDenied;
        }

        var fits = offset <= FileLimits.FileSize && length <= FileLimits.FileSize - offset;
        return fits ? FileStatus.Ok : FileStatus.TooLarge;
    }

    /// <summary>Makes a damaged file that is being emptied an ordinary one, under the same handle.</summary>
    private static Inode Mend(Transaction transaction, Inode damaged)
    {
        var file = damaged with { IsDamaged = false };
        transaction.Add(new PutInode(file));
        transaction.View.Forget(damaged);
        return file;
    }

    /// <returns>False if the call has to wait, and be run again.</returns>
    private static bool TryResize(Transaction transaction, Splicer splicer, Inode file, long size)
    {
        // A stored size above unpublished data would show zeros in its place after a crash.
        var rises = size > 0 && size > transaction.View.Tables.Inodes.Get(file.Id).Size;
        if (rises && !transaction.RequireClean(file))
        {
            return false;
        }

        return size == FileLimits.FileSize || splicer.TryAdd(transaction, new Splice(file.Id, size, long.MaxValue));
    }

    private static bool Grows(Inode file, AttributeUpdate update) =>
        AclRules.Apply(file, update).Acls?.EntryCount > (file.Acls?.EntryCount ?? 0);

    private static FileStatus Check(in Caller caller, Inode file, AttributeUpdate update)
    {
        var status = AclRules.Check(file.Type, update);
        if (status == FileStatus.Ok && update.Size is { } size)
        {
            status = CheckWrite(caller, file, 0, size);
        }

        if (status != FileStatus.Ok)
        {
            return status;
        }

        if (Permissions.Owns(caller, file))
        {
            var givesAway = update.Uid is { } uid && uid != file.Uid;
            var joinsOthers = update.Gid is { } gid && gid != file.Gid && !caller.IsInGroup(gid);
            return !caller.IsRoot && (givesAway || joinsOthers) ? FileStatus.NotPermitted : FileStatus.Ok;
        }

        if (update is not { Mode: null, Uid: null, Gid: null, Acl: null, DefaultAcl: null }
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
        if (update.Mode is not null || update.Acl?.Given is not null)
        {
            var mayKeepGroup = caller.IsRoot || caller.IsInGroup(next.Gid);
            var mode = (update.Mode ?? next.Mode) & Inode.ModeBits;
            next = next with { Mode = mayKeepGroup ? mode : mode & ~UnixFileMode.SetGroup };
        }

        next = AclRules.Apply(next, update);
        return (update.Uid ?? update.Gid) is not null && !file.IsDirectory
            ? next with { Mode = Permissions.WithoutPrivileges(caller, next with { Gid = file.Gid }) }
            : next;
    }
}
