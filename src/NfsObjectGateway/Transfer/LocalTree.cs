using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Transfer;

/// <summary>Reads a tree out of a local directory, with the rights of the user who runs this.</summary>
internal sealed class LocalTree(string path, Tally tally) : IDisposable
{
    private readonly LocalRoot root = new(path);
    private readonly Dictionary<(long, long), TreePath> firstNames = [];

    public static ReadOnlySpan<byte> UserNamespace => "user."u8;

    public static Timestamp TimeOf((long Seconds, uint Nanoseconds) time) =>
        Timestamp.From(time.Seconds, time.Nanoseconds);

    public IEnumerable<TreeItem> Walk()
    {
        var waiting = new Stack<TreePath>([default(TreePath)]);
        while (waiting.TryPop(out var next))
        {
            TreeItem item;
            try
            {
                item = Describe(next);
                foreach (var child in item.Entry.Type == FileType.Directory ? Children(next) : [])
                {
                    waiting.Push(child);
                }
            }
            catch (IOException failure)
            {
                tally.Problem(next, $"cannot be read: {failure.Message}");
                continue;
            }

            yield return item;
        }
    }

    public void Dispose() => root.Dispose();

    private IEnumerable<TreePath> Children(TreePath directory)
    {
        using var folder = root.Open(directory);
        return Enumerable.Reverse(folder.Names())
            .Select(name => directory.TryChild(name) ?? throw new IOException("It holds a name that is too long."));
    }

    private TreeItem Describe(TreePath at)
    {
        var (folder, name) = (root.ParentOf(at), LocalRoot.NameOf(at));
        var status = folder.StatusOf(name) ?? throw new IOException("It has just been removed.");
        var type = UnixModes.TypeOf(status.Mode) ?? throw new IOException("It is of no known type.");
        using var file = type is FileType.Regular or FileType.Directory ? folder.OpenFile(name) : null;
        var entry = new TreeEntry(at, type)
        {
            Mode = UnixModes.PermissionsOf(status.Mode),
            Uid = status.Uid,
            Gid = status.Gid,
            Size = type == FileType.Regular ? status.Size : 0,
            Atime = TimeOf(status.Atime),
            Mtime = TimeOf(status.Mtime),
            Device = new(status.Device.Major, status.Device.Minor),
            Target = type == FileType.SymbolicLink ? folder.TargetOf(name) : null,
            Attributes = file is null ? [] : AttributesOf(file),
            Acls = folder.AclsOf(name, type),
            Stamp = TimeOf(status.Ctime).Value,
        };
        if (type != FileType.Directory && status.Links > 1 && !firstNames.TryAdd(status.Identity, at))
        {
            return new(entry with { LinkedTo = firstNames[status.Identity] });
        }

        return new(entry) { Read = () => Read(entry).ToAsyncEnumerable() };
    }

    private static List<ExtendedAttribute> AttributesOf(SafeFileHandle file) =>
    [
        .. file.AttributeNames().Where(name => name.AsSpan().StartsWith(UserNamespace))
            .Select(name => new ExtendedAttribute(name[UserNamespace.Length..], file.Attribute(name))),
    ];

    private IEnumerable<DataBlock> Read(TreeEntry entry)
    {
        using var file = Guarded(() => root.ParentOf(entry.Path).OpenFile(entry.Path.Name));
        var buffer = new byte[Math.Min(TreeItem.BlockSize, entry.Size)];
        foreach (var (offset, length) in TreeItem.Blocks(Guarded(() => file.DataRanges(entry.Size)), buffer.Length))
        {
            var count = Guarded(() => RandomAccess.Read(file, buffer.AsSpan(0, length), offset));
            yield return count == length ? new(offset, buffer.AsMemory(0, length)) : throw Changed();
        }

        var after = Guarded(() => root.ParentOf(entry.Path).StatusOf(entry.Path.Name));
        if (after is null || TimeOf(after.Ctime).Value != entry.Stamp || after.Size != entry.Size)
        {
            throw Changed();
        }
    }

    private static EntryException Changed() => new("changed while it was read, and is left out");

    private static T Guarded<T>(Func<T> call)
    {
        try
        {
            return call();
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            throw new EntryException($"cannot be read: {failure.Message}");
        }
    }
}
