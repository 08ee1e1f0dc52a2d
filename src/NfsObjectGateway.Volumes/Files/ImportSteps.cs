using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The change sets of an import. Each gives one name its whole file.</summary>
internal sealed class ImportSteps(FileView view, Transactions transactions, Holds holds, Removal removal)
{
    private const UnixFileMode ParentMode = (UnixFileMode)0b111_101_101;

    public static VolumeException OverQuota(TreeEntry entry) =>
        new($"/{entry.Path} does not fit its quota. Raise that, and run the import again.");

    /// <summary>Makes a file without a name for the data to go to, which is cleared away once it is let go.</summary>
    public Inode BeginFile(long size)
    {
        var transaction = transactions.Begin(Caller.Root);
        var entry = new TreeEntry(default, FileType.Regular) { Mode = ParentMode };
        var file = New(transaction, entry, default) with { Links = 0, Size = size };
        transaction.Put(file);
        transaction.Commit();
        holds.Add(file);
        return file;
    }

    /// <summary>Makes a directory that the source has no entry for, or not yet.</summary>
    public void AddParent(Inode directory, byte[] name, TreeEntry child)
    {
        var transaction = transactions.Begin(Caller.Root);
        var entry = new TreeEntry(default, FileType.Directory) { Mode = ParentMode, Uid = child.Uid, Gid = child.Gid };
        var made = New(transaction, entry, directory.Id);
        RequireQuota(transaction, directory, child, new(0, Files: 1));
        transaction.Put(made);
        transaction.Add(new ImportMark(0, 0, 0, 0).Put(made));
        Name(transaction, directory, name, made);
    }

    /// <param name="data">The file that holds the entry's data, all of it published, if it has any.</param>
    /// <param name="addMore">Adds changes for the new file.</param>
    public void Put(
        Inode directory, TreeEntry entry, ImportPlan plan, FileId? data, Action<Transaction, Inode>? addMore)
    {
        var transaction = transactions.Begin(Caller.Root);
        if (plan.Existing is { IsDirectory: true } same)
        {
            Describe(transaction, transaction.Moment.Changed(same), entry);
            transaction.Commit();
            return;
        }

        var added = Growth(entry, data) + (plan.Existing is { Links: 1 } old ? -new Amount(old.Used, 1) : default);
        RequireQuota(transaction, directory, entry, added);
        if (plan.Existing is { } replaced)
        {
            Unlink(transaction, replaced);
        }

        Inode file;
        if (plan.First is { } first)
        {
            file = transaction.Moment.Changed(first) with { Links = first.Links + 1 };
            transaction.Put(file);
            transaction.Add(ImportMark.Of(view.Tables, first)!.Put(file));
            transaction.Add(ImportMark.PutLink(file, entry.Path));
        }
        else
        {
            file = data is null
                ? New(transaction, entry, directory.Id)
                : transaction.Moment.Changed(view.Find(data.Value)!) with { Links = 1 };
            Describe(transaction, file, entry);
        }

        addMore?.Invoke(transaction, file);
        Name(transaction, directory, entry.Path.Name, file);
    }

    public void Remove(Inode directory, byte[] name, Inode file, Change more)
    {
        var transaction = transactions.Begin(Caller.Root);
        transaction.Add(new DeleteEntry(directory.Id, name));
        transaction.Add(more);
        Unlink(transaction, file);
        transaction.Commit(directory, transaction.Moment.Modified(directory));
    }

    /// <summary>Gives a directory its times, once the names in it are there.</summary>
    public void SetTimes(Inode directory, TreeEntry entry)
    {
        if (ImportMark.Of(view.Tables, directory)?.Fits(directory) != true || directory.Mtime == entry.Mtime)
        {
            return;
        }

        var transaction = transactions.Begin(Caller.Root);
        transaction.Put(transaction.Moment.Changed(directory) with { Atime = entry.Atime, Mtime = entry.Mtime });
        transaction.Commit();
    }

    private static void RequireQuota(Transaction transaction, Inode directory, TreeEntry entry, Amount more)
    {
        if (!transaction.FitsQuota(directory, more))
        {
            throw OverQuota(entry);
        }
    }

    // An entry that has data but no file for it is an object in place.
    private Amount Growth(TreeEntry entry, FileId? data) =>
        entry.LinkedTo is null ? new(data is { } file ? view.Find(file)!.Used : entry.Size, 1) : default;

    private static void Name(Transaction transaction, Inode directory, byte[] name, Inode file)
    {
        var links = directory.Links + (file.IsDirectory ? 1u : 0);
        Creation.AddName(transaction, directory with { Links = links }, new Place(directory.File, name), file);
        transaction.Commit();
    }

    private Inode New(Transaction transaction, TreeEntry entry, InodeId parent)
    {
        var id = new InodeId(view.Tables.Counters[Counter.LastInode] + 1);
        return Creation.New(transaction.Moment, id, entry.Type, entry.Mode, entry.Uid, entry.Gid, parent);
    }

    private static void Describe(Transaction transaction, Inode file, TreeEntry entry)
    {
        var isLink = entry.Type == FileType.SymbolicLink;
        var isDevice = entry.Type is FileType.BlockDevice or FileType.CharacterDevice;
        var described = file with
        {
            Mode = isLink ? Creation.LinkMode : entry.Mode,
            Uid = entry.Uid,
            Gid = entry.Gid,
            Size = file.IsDirectory ? file.Size : (isLink ? entry.Target!.Length : entry.Size),
            Atime = entry.Atime,
            Mtime = entry.Mtime,
            Device = isDevice ? entry.Device : default,
            Target = isLink ? entry.Target : null,
            Acls = entry.Acls,
        };
        transaction.PutWithAcls(described, file.Acls);
        transaction.Add(ImportMark.For(entry).Put(described));
        foreach (var (name, value) in entry.Attributes)
        {
            transaction.Add(new SetExtendedAttribute(file.Id, name, value));
        }
    }

    // The file's other names must not look as if a client had changed it.
    private void Unlink(Transaction transaction, Inode replaced)
    {
        removal.Unlink(transaction, replaced);
        if (replaced.Links > 1 && ImportMark.Of(view.Tables, replaced) is { } mark && mark.Fits(replaced))
        {
            transaction.Add(mark.Put(transaction.Moment.Changed(replaced)));
        }
    }
}
