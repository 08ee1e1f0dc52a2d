using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The calls that take a name away.</summary>
internal static class Removal
{
    public static ChangeResult Remove(Transaction transaction, Holds holds, Place place, RemoveKind kind)
    {
        var status = transaction.Open(place, dots: FileStatus.BadName, out var directory);
        if (status == FileStatus.Ok && transaction.Earlier is not null)
        {
            return new(status, new Wcc(null, directory));
        }

        Inode? file = null;
        status = status != FileStatus.Ok ? status
            : !transaction.View.TryFindChild(directory!, place.Name.Span, out _, out file) ? FileStatus.NotFound
            : CheckRemove(transaction, directory!, file, kind);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(directory));
        }

        transaction.Add(new DeleteEntry(directory!.Id, place.Name.ToArray()));
        Unlink(transaction, holds, file!);
        var after = transaction.Moment.Modified(directory) with { Links = directory.Links - Subdirectories(file) };
        return transaction.Commit(directory, after);
    }

    public static RenameResult Rename(Transaction transaction, Holds holds, Place from, Place to)
    {
        var view = transaction.View;
        var status = transaction.Open(from, dots: FileStatus.BadName, out var source);
        var targetStatus = transaction.Open(to, dots: FileStatus.BadName, out var target);
        status = status == FileStatus.Ok ? targetStatus : status;
        RenameResult Unchanged(FileStatus outcome) =>
            new(outcome, Wcc.Unchanged(source), Wcc.Unchanged(target));
        if (status != FileStatus.Ok)
        {
            return Unchanged(status);
        }

        if (transaction.Earlier is not null)
        {
            return new(status, new Wcc(null, source), new Wcc(null, target));
        }

        if (!view.TryFindChild(source!, from.Name.Span, out _, out var file))
        {
            return Unchanged(FileStatus.NotFound);
        }

        // POSIX: renaming one name of a file to another name of it does nothing.
        view.TryFindChild(target!, to.Name.Span, out var replacedEntry, out var replaced);
        status = replaced?.Id == file.Id ? status : CheckRename(transaction, source!, file, target!, replaced);
        if (status != FileStatus.Ok || replaced?.Id == file.Id)
        {
            return Unchanged(status);
        }

        // A replaced name keeps its cookie, so a listing that is under way meets it exactly once.
        var cookie = replaced is null ? target!.NextCookie : replacedEntry.Cookie;
        transaction.Add(new DeleteEntry(source!.Id, from.Name.ToArray()));
        transaction.Add(new PutEntry(target!.Id, to.Name.ToArray(), cookie, file.Id));
        transaction.Put(transaction.Moment.Changed(file) with { Parent = file.IsDirectory ? target.Id : default });
        if (replaced is not null)
        {
            Unlink(transaction, holds, replaced);
        }

        var moved = source.Id == target.Id ? 0 : Subdirectories(file);
        if (source.Id != target.Id)
        {
            transaction.Put(transaction.Moment.Modified(source) with { Links = source.Links - moved });
        }

        transaction.Put(transaction.Moment.Modified(target) with
        {
            Links = target.Links + moved - Subdirectories(replaced),
            NextCookie = Math.Max(target.NextCookie, cookie + 1),
        });
        transaction.Commit();
        return new(status, transaction.Wcc(source), transaction.Wcc(target));
    }

    private static uint Subdirectories(Inode? file) => file?.IsDirectory == true ? 1u : 0;

    private static FileStatus CheckUnlink(in Caller caller, Inode directory, Inode file) =>
        !Permissions.Allows(caller, directory, Access.Write) ? FileStatus.AccessDenied
        : !Permissions.MayUnlink(caller, directory, file) ? FileStatus.NotPermitted
        : FileStatus.Ok;

    private static FileStatus CheckRemove(Transaction transaction, Inode directory, Inode file, RemoveKind kind) =>
        CheckUnlink(transaction.Caller, directory, file) is not FileStatus.Ok and var refusal ? refusal
        : !file.IsDirectory ? kind == RemoveKind.Directory ? FileStatus.NotDirectory : FileStatus.Ok
        : kind == RemoveKind.NonDirectory ? FileStatus.IsDirectory
        : transaction.View.Tables.Entries.IsEmpty(file.Id) ? FileStatus.Ok
        : FileStatus.NotEmpty;

    private static FileStatus CheckRename(
        Transaction transaction, Inode source, Inode file, Inode target, Inode? replaced)
    {
        var caller = transaction.Caller;
        var movesDirectory = file.IsDirectory && source.Id != target.Id;
        if (movesDirectory && IsWithin(transaction.View, target, file.Id))
        {
            return FileStatus.Invalid;
        }

        var status = CheckUnlink(caller, source, file);
        if (status == FileStatus.Ok)
        {
            var kind = file.IsDirectory ? RemoveKind.Directory : RemoveKind.NonDirectory;
            status = replaced is not null ? CheckRemove(transaction, target, replaced, kind)
                : Permissions.Allows(caller, target, Access.Write) ? FileStatus.Ok
                : FileStatus.AccessDenied;
        }

        // Moving a directory rewrites its "..".
        return status == FileStatus.Ok && movesDirectory && !Permissions.Allows(caller, file, Access.Write)
            ? FileStatus.AccessDenied
            : status;
    }

    private static bool IsWithin(FileView view, Inode directory, InodeId ancestor)
    {
        while (directory.Id != ancestor && directory.Id != InodeId.Root)
        {
            directory = view.Get(directory.Parent);
        }

        return directory.Id == ancestor;
    }

    private static void Unlink(Transaction transaction, Holds holds, Inode file)
    {
        if (!file.IsDirectory && (file.Links > 1 || holds.Keeps(file)))
        {
            transaction.Put(transaction.Moment.Changed(file) with { Links = file.Links - 1 });
        }
        else
        {
            holds.Delete(transaction, file);
        }
    }
}
