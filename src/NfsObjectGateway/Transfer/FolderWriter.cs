using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Transfer;

/// <summary>Writes a tree into a local directory. A file gets its name only once it is whole.</summary>
/// <remarks>No symbolic link is followed, so nothing lands outside, whatever the tree or the directory holds.</remarks>
internal sealed class FolderWriter : ITreeWriter
{
    private const UnixFileMode OwnerMayDoAll = (UnixFileMode)0b111_000_000;
    private const UnixFileMode SetIds = UnixFileMode.SetUser | UnixFileMode.SetGroup;

    private static readonly byte[] Unfinished = ".nfs-gateway-export"u8.ToArray();

    private readonly LocalRoot root;
    private readonly Tally tally;
    private readonly bool wasEmpty;
    private readonly Stack<TreeEntry> directories = [];

    // A further name must not be linked to what an earlier export left under the first.
    private readonly HashSet<TreePath> failed = [];

    public FolderWriter(string path, Tally tally)
    {
        wasEmpty = !Directory.CreateDirectory(path).EnumerateFileSystemInfos().Any();
        root = new LocalRoot(path);
        this.tally = tally;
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
            var folder = root.ParentOf(entry.Path);
            if (entry.Type == FileType.Directory)
            {
                tally.Done(isNew: AddDirectory(folder, entry));
            }
            else if (entry.LinkedTo is { } first)
            {
                tally.Done(isNew: AddLink(folder, entry.Path.Name, first));
            }
            else
            {
                await AddFileAsync(folder, item);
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
        return Task.CompletedTask;
    }

    public void Dispose() => root.Dispose();

    private static string CannotWrite(IOException failure) => $"cannot be written: {failure.Message}";

    // A size and an mtime can be set back, but a ctime cannot.
    private bool Holds(TreeEntry entry)
    {
        try
        {
            return root.ParentOf(entry.Path).StatusOf(entry.Path.Name) is { } status
                && UnixModes.TypeOf(status.Mode) == entry.Type
                && (UnixModes.PermissionsOf(status.Mode) & ~SetIds) == (entry.Mode & ~SetIds)
                && status.Size == (entry.Target?.Length ?? entry.Size)
                && LocalTree.TimeOf(status.Mtime) == entry.Mtime
                && LocalTree.TimeOf(status.Ctime).Value >= entry.Stamp;
        }
        catch (IOException)
        {
            return false;
        }
    }

    private bool AddDirectory(LocalFolder folder, TreeEntry entry)
    {
        // The destination itself keeps its attributes if it is in use for more than this.
        if (entry.Path.IsTop && !wasEmpty)
        {
            return false;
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
        return isNew || entry.Path.IsTop;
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

        folder.Remove(Unfinished);
        folder.AddLink(Unfinished, from, first.Name);
        folder.Move(Unfinished, name);
        return true;
    }

    private async Task AddFileAsync(LocalFolder folder, TreeItem item)
    {
        var entry = item.Entry;
        folder.Remove(Unfinished);
        try
        {
            if (entry.Type == FileType.Regular)
            {
                await WriteDataAsync(folder, item);
            }
            else if (entry.Type == FileType.SymbolicLink)
            {
                folder.AddSymbolicLink(Unfinished, entry.Target!);
            }
            else
            {
                folder.AddNode(Unfinished, UnixModes.BitsOf(entry.Type), entry.Device.Major, entry.Device.Minor);
            }

            Describe(folder, Unfinished, entry);
            folder.Move(Unfinished, entry.Path.Name);
        }
        catch
        {
            folder.Remove(Unfinished);
            throw;
        }
    }

    private async Task WriteDataAsync(LocalFolder folder, TreeItem item)
    {
        using var file = folder.CreateFile(Unfinished);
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
            folder.ChangeMode(name, keepsOwner ? entry.Mode : entry.Mode & ~SetIds);
        }

        folder.ChangeTimes(
            name, (entry.Atime.Seconds, entry.Atime.Nanoseconds), (entry.Mtime.Seconds, entry.Mtime.Nanoseconds));
    }
}
