using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Transfer;

/// <summary>Writes a tree into a local directory. A file gets its name only once it is whole.</summary>
/// <remarks>No symbolic link is followed, so nothing lands outside, whatever the tree or the directory holds.</remarks>
internal sealed class FolderWriter : ITreeWriter
{
    private const UnixFileMode OwnerMayDoAll = (UnixFileMode)0b111_000_000;
    private const UnixFileMode SetIds = UnixFileMode.SetUser | UnixFileMode.SetGroup;


    private readonly LocalRoot root;
    private readonly Tally tally;
    private readonly ExportLedger ledger;
    private readonly byte[] unfinished;
    private readonly bool wasEmpty;
    private readonly bool ownsTop;
    private readonly Stack<TreeEntry> directories = [];

    // A further name must not be linked to what an earlier export left under the first.
    private readonly HashSet<TreePath> failed = [];

    public FolderWriter(string path, Tally tally)
    {
        wasEmpty = !Directory.CreateDirectory(path).EnumerateFileSystemInfos().Any();
        root = new LocalRoot(path);
        this.tally = tally;
        ledger = new ExportLedger(path);
        unfinished = System.Text.Encoding.ASCII.GetBytes($".nfs-gateway-export-{ledger.Name}");
        var top = StatusAt(default)!;
        ownsTop = wasEmpty || ledger.OwnsTop(top);
        if (wasEmpty)
        {
            ledger.NoteTop(top);
        }
    }

    /// <summary>How many entries belong to the user who runs this, and not to their owners.</summary>
    public long OwnersNotKept { get; private set; }

    public Task<bool> HoldsAsync(TreeEntry entry) =>
        Task.FromResult(entry is { Type: not FileType.Directory, LinkedTo: null } && Holds(entry));

    public async Task WriteAsync(TreeItem item)
    {
        var entry = item.Entry;
        try
        {
            if (entry.Path.Name.AsSpan().SequenceEqual(unfinished))
            {
                throw new EntryException("is what an interrupted export to this place left, and is left out");
            }

            var folder = root.ParentOf(entry.Path);
            if (entry.Type == FileType.Directory)
            {
                tally.Done(isNew: AddDirectory(folder, entry));
            }
            else if (entry.LinkedTo is { } first)
            {
                tally.Done(isNew: AddLink(folder, entry.Path.Name, first));

                // A new name moves the file's ctime.
                NoteWritten(entry);
            }
            else
            {
                await AddFileAsync(folder, item);
                NoteWritten(entry);
                tally.Done();
            }
        }
        catch (IOException failure) when (!Posix.IsOutOfSpace(failure))
        {
            failed.Add(entry.Path);
            tally.Problem(entry.Path, failure is EntryException ? failure.Message : CannotWrite(failure));
        }
    }

    public Task FinishAsync()
    {
        // Last, as names move a directory's times and its mode may shut this user out.
        while (directories.TryPop(out var entry))
        {
            try
            {
                Describe(root.ParentOf(entry.Path), LocalRoot.NameOf(entry.Path), entry);
            }
            catch (IOException failure)
            {
                tally.Problem(entry.Path, CannotWrite(failure));
            }
        }

        root.ParentOf(default).SyncAll();
        ledger.Trim();
        return Task.CompletedTask;
    }

    public void Dispose()
    {
        ledger.Dispose();
        root.Dispose();
    }

    private static string CannotWrite(IOException failure) => $"cannot be written: {failure.Message}";

    private LocalStatus? StatusAt(TreePath path) => root.ParentOf(path).StatusOf(LocalRoot.NameOf(path));

    private void NoteWritten(TreeEntry entry)
    {
        if (StatusAt(entry.Path) is { } status)
        {
            ledger.Note(entry, status);
        }
    }

    private bool Holds(TreeEntry entry)
    {
        try
        {
            return StatusAt(entry.Path) is { } status && ledger.Holds(entry, status);
        }
        catch (IOException)
        {
            return false;
        }
    }

    private bool AddDirectory(LocalFolder folder, TreeEntry entry)
    {
        // The destination itself keeps its attributes if it is in use for more than this.
        if (entry.Path.IsTop && !ownsTop)
        {
            return false;
        }

        if (entry.Path.IsTop)
        {
            // Until it gets its own mode, as that may be meant to keep others out.
            folder.ChangeMode(LocalRoot.NameOf(entry.Path), OwnerMayDoAll);
        }

        var name = LocalRoot.NameOf(entry.Path);
        var status = folder.StatusOf(name);
        var isNew = status is null || UnixModes.TypeOf(status.Mode) != FileType.Directory;
        if (isNew)
        {
            folder.Remove(name);
            folder.AddFolder(name);
        }
        else if (!UnixModes.PermissionsOf(status!.Mode).HasFlag(OwnerMayDoAll))
        {
            folder.ChangeMode(name, UnixModes.PermissionsOf(status.Mode) | OwnerMayDoAll);
        }

        directories.Push(entry);
        return isNew || (entry.Path.IsTop && wasEmpty);
    }

    private bool AddLink(LocalFolder folder, byte[] name, TreePath first)
    {
        if (failed.Contains(first))
        {
            throw new EntryException($"is another name of {first}, and is left out with it");
        }

        using var from = root.Open(first.Parent);
        if (folder.StatusOf(name) is { } status && status.Identity == from.StatusOf(first.Name)?.Identity)
        {
            return false;
        }

        folder.Remove(unfinished);
        folder.AddLink(unfinished, from, first.Name);
        folder.Move(unfinished, name);
        return true;
    }

    private async Task AddFileAsync(LocalFolder folder, TreeItem item)
    {
        var entry = item.Entry;
        folder.Remove(unfinished);
        try
        {
            if (entry.Type == FileType.Regular)
            {
                await WriteDataAsync(folder, item);
            }
            else if (entry.Type == FileType.SymbolicLink)
            {
                folder.AddSymbolicLink(unfinished, entry.Target!);
            }
            else
            {
                folder.AddNode(unfinished, UnixModes.BitsOf(entry.Type), entry.Device.Major, entry.Device.Minor);
            }

            Describe(folder, unfinished, entry);
            folder.Move(unfinished, entry.Path.Name);
        }
        catch
        {
            folder.Remove(unfinished);
            throw;
        }
    }

    private async Task WriteDataAsync(LocalFolder folder, TreeItem item)
    {
        using var file = folder.CreateFile(unfinished);
        var end = 0L;
        await foreach (var (offset, bytes) in item.Read())
        {
            RandomAccess.Write(file, bytes.Span, offset);
            end = offset + bytes.Length;
            tally.Moved(bytes.Length);
        }

        if (end < item.Entry.Size)
        {
            RandomAccess.SetLength(file, item.Entry.Size);
        }
    }

    /// <returns>The entry as it could be kept.</returns>
    private TreeEntry KeepAcls(LocalFolder folder, byte[] name, TreeEntry entry)
    {
        try
        {
            folder.ChangeAcls(name, entry);
            return entry;
        }
        catch (IOException failure) when (entry.Acls is not null)
        {
            tally.Problem(entry.Path, $"is without its ACL, and has a narrower mode: {failure.Message}");
            folder.ChangeAcls(name, entry.WithoutAcls());
            return entry.WithoutAcls();
        }
    }

    private void Describe(LocalFolder folder, byte[] name, TreeEntry entry)
    {
        if (entry.Attributes.Count > 0)
        {
            using var file = folder.OpenFile(name);
            foreach (var attribute in entry.Attributes)
            {
                file.ChangeAttribute([.. LocalTree.UserNamespace, .. attribute.Name], attribute.Value);
            }
        }

        // Another's program must not come to run with this user's rights.
        var keepsOwner = folder.TryChangeOwner(name, entry.Uid, entry.Gid);
        OwnersNotKept += keepsOwner ? 0 : 1;
        if (entry.Type != FileType.SymbolicLink)
        {
            var mode = KeepAcls(folder, name, entry).Mode;
            folder.ChangeMode(name, keepsOwner ? mode : mode & ~SetIds);
        }

        folder.ChangeTimes(
            name, (entry.Atime.Seconds, entry.Atime.Nanoseconds), (entry.Mtime.Seconds, entry.Mtime.Nanoseconds));
    }
}
