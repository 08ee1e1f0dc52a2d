using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The calls that take a name away.</summary>
internal sealed class Removal(Holds holds)
{
    // The cookies that files had in the directories that they were lately moved out of.
    private readonly RecentCache<(InodeId Directory, InodeId File), long> formerCookies = new(16384);

    public ChangeResult Remove(Transaction transaction, Place place, RemoveKind kind)
    {
        var status = transaction.Open(place, dots: FileStatus.BadName, out var directory);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(directory));
        }

        if (transaction.Earlier is not null)
        {
            return new(status, new Wcc(null, directory));
        }

        if (!transaction.View.TryFindChild(directory!, place.Name.Span, out _, out var file))
        {
            return new(FileStatus.NotFound, Wcc.Unchanged(directory));
        }

        status = CheckRemove(transaction, directory!, file, kind);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(directory));
        }

        transaction.Add(new DeleteEntry(directory!.Id, place.Name.ToArray()));
        Unlink(transaction, file);
        var after = transaction.Moment.Modified(directory) with { Links = LinksAfter(directory, left: file) };
        return transaction.Commit(directory, after);
    }

    public RenameResult Rename(Transaction transaction, Place from, Place to)
    {
        var sourceStatus = transaction.Open(from, dots: FileStatus.BadName, out var source);
        var targetStatus = transaction.Open(to, dots: FileStatus.BadName, out var target);
        RenameResult Unchanged(FileStatus outcome) => new(outcome, Wcc.Unchanged(source), Wcc.Unchanged(target));
        if (sourceStatus != FileStatus.Ok || targetStatus != FileStatus.Ok)
        {
            return Unchanged(sourceStatus != FileStatus.Ok ? sourceStatus : targetStatus);
        }

        if (transaction.Earlier is not null)
        {
            return new(FileStatus.Ok, new Wcc(null, source), new Wcc(null, target));
        }

        if (!transaction.View.TryFindChild(source!, from.Name.Span, out var entry, out var file))
        {
            return Unchanged(FileStatus.NotFound);
        }

        // POSIX: renaming one name of a file to another name of it does nothing.
        transaction.View.TryFindChild(target!, to.Name.Span, out var replacedEntry, out var replaced);
        if (replaced?.Id == file.Id)
        {
            return Unchanged(FileStatus.Ok);
        }

        var status = CheckRename(transaction, source!, file, target!, replaced);
        if (status != FileStatus.Ok)
        {
            return Unchanged(status);
        }

        // A replaced name keeps its cookie, so a listing that is under way meets it exactly once.
        var cookie = replaced is null ? CookieAfterMove(entry, source!, target!) : replacedEntry.Cookie;
        transaction.Add(new DeleteEntry(source!.Id, from.Name.ToArray()));
        transaction.Add(new PutEntry(target!.Id, to.Name.ToArray(), cookie, file.Id));
        transaction.Put(transaction.Moment.Changed(file) with { Parent = file.IsDirectory ? target.Id : default });
        transaction.Edges.NoteMove(transaction, target, file);
        if (replaced is not null)
        {
            Unlink(transaction, replaced);
        }

        var isMove = source.Id != target.Id;
        if (isMove)
        {
            formerCookies.Set((source.Id, file.Id), entry.Cookie);
            transaction.Put(transaction.Moment.Modified(source) with { Links = LinksAfter(source, left: file) });
        }

        transaction.Put(transaction.Moment.Modified(target) with
        {
            Links = LinksAfter(target, left: replaced) + (isMove && file.IsDirectory ? 1u : 0),
            NextCookie = Math.Max(target.NextCookie, cookie + 1),
        });
        transaction.Commit();
        return new(status, transaction.Wcc(source), transaction.Wcc(target));
    }

    // A file keeps its place in a directory, also when it leaves and comes back. At the end it would be listed once
    // more, and a program that renames each entry that it meets would never finish.
    private long CookieAfterMove(Entry entry, Inode source, Inode target)
    {
        if (source.Id == target.Id)
        {
            return entry.Cookie;
        }

        if (!formerCookies.TryGet((target.Id, entry.Inode), out var former))
        {
            return target.NextCookie;
        }

        formerCookies.Remove((target.Id, entry.Inode));
        return former;
    }

    // A directory with no links would be cleared away, so a count that was too low must not get there.
    private static uint LinksAfter(Inode directory, Inode? left) =>
        left is { IsDirectory: true } && directory.Links > Creation.DirectoryLinks
            ? directory.Links - 1
            : directory.Links;

    private static FileStatus CheckUnlink(in Caller caller, Inode directory, Inode file)
    {
        if (!Permissions.MayChangeNames(caller, directory))
        {
            return FileStatus.AccessDenied;
        }

        return Permissions.MayUnlink(caller, directory, file) ? FileStatus.Ok : FileStatus.NotPermitted;
    }

    private static FileStatus CheckRemove(Transaction transaction, Inode directory, Inode file, RemoveKind kind)
    {
        var status = CheckUnlink(transaction.Caller, directory, file);
        if (status != FileStatus.Ok)
        {
            return status;
        }

        if (!file.IsDirectory)
        {
            return kind == RemoveKind.Directory ? FileStatus.NotDirectory : FileStatus.Ok;
        }

        if (kind == RemoveKind.NonDirectory)
        {
            return FileStatus.IsDirectory;
        }

        return transaction.View.Tables.Entries.IsEmpty(file.Id) ? FileStatus.Ok : FileStatus.NotEmpty;
    }

    private static FileStatus CheckRename(
        Transaction transaction, Inode source, Inode file, Inode target, Inode? replaced)
    {
        var movesDirectory = file.IsDirectory && source.Id != target.Id;
        var status = movesDirectory ? CheckOutside(transaction.View, target, file) : transaction.View.CheckSound(file);
        if (status != FileStatus.Ok)
        {
            return status;
        }

        status = CheckUnlink(transaction.Caller, source, file);
        if (status != FileStatus.Ok)
        {
            return status;
        }

        status = CheckArrival(transaction, file, target, replaced);
        if (status != FileStatus.Ok)
        {
            return status;
        }

        // Moving a directory rewrites its "..".
        var mayMove = !movesDirectory || Permissions.Allows(transaction.Caller, file, Access.Write);
        return mayMove ? transaction.Edges.CheckMove(source, target) : FileStatus.AccessDenied;
    }

    private static FileStatus CheckArrival(Transaction transaction, Inode file, Inode target, Inode? replaced)
    {
        if (replaced is not null)
        {
            var kind = file.IsDirectory ? RemoveKind.Directory : RemoveKind.NonDirectory;
            return CheckRemove(transaction, target, replaced, kind);
        }

        return Permissions.MayChangeNames(transaction.Caller, target) ? FileStatus.Ok : FileStatus.AccessDenied;
    }

    /// <summary>Checks that a directory is not being moved into itself, or to somewhere below itself.</summary>
    private static FileStatus CheckOutside(FileView view, Inode target, Inode moved)
    {
        var seen = new HashSet<InodeId>();
        for (var above = target; above is not null && seen.Add(above.Id); above = view.Parent(above))
        {
            if (above.Id == moved.Id)
            {
                return FileStatus.Invalid;
            }

            if (above.Id == InodeId.Root)
            {
                return FileStatus.Ok;
            }
        }

        return view.Faults.InMetadata(target.Id, "its parents do not lead to the root");
    }

    /// <summary>Takes account of a file's loss of one name.</summary>
    public void Unlink(Transaction transaction, Inode file)
    {
        var hasOtherNames = !file.IsDirectory && file.Links > 1;
        if (file.IsDamaged)
        {
            // To store its attributes would be to pass them off as sound, so its link count stays.
            transaction.View.Forget(file);
            if (!hasOtherNames)
            {
                holds.Delete(transaction, file);
            }
        }
        else if (hasOtherNames || holds.Keeps(file))
        {
            transaction.Put(transaction.Moment.Changed(file) with { Links = hasOtherNames ? file.Links - 1 : 0 });
        }
        else
        {
            holds.Delete(transaction, file);
        }
    }
}
