using System.Runtime.CompilerServices;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Transfer;

/// <summary>Reads a tree out of a volume that does not change.</summary>
internal sealed class VolumeTree(IFileSystem files, CancellationToken cancellation)
{

    private const string IsDamaged =
        "is damaged, which 'check' would show, or has left the history meanwhile, which a snapshot does not";

    private readonly Dictionary<InodeId, TreePath> firstNames = [];
    private readonly HashSet<InodeId> directories = [];

    /// <summary>Follows no symbolic link.</summary>
    public Inode Find(TreePath path)
    {
        files.GetAttributes(files.Root, out var file);
        foreach (var name in path.Names)
        {
            file = files.Lookup(Caller.Root, file!.File, name).Value
                ?? throw new CommandException($"The volume has no /{path}. 'ls' shows what it has.");
        }

        return file!;
    }

    public IEnumerable<DirectoryEntry> List(Inode directory) => files.ListAll(
        directory.File, status => throw new CommandException($"A directory cannot be listed ({status}). Run 'check'."));

    /// <summary>Gives a directory and then all below it, or a file under its own name.</summary>
    public async IAsyncEnumerable<TreeItem> WalkAsync(TreePath top, Tally tally)
    {
        var start = Find(top);
        var waiting = new Stack<IEnumerator<(TreePath? Path, Inode File)>>();
        TreePath? startPath = start.IsDirectory ? default(TreePath) : default(TreePath).TryChild(top.Name);
        waiting.Push(Enumerable.Repeat((startPath, start), 1).GetEnumerator());
        while (waiting.TryPeek(out var rest))
        {
            cancellation.ThrowIfCancellationRequested();
            if (!rest.MoveNext())
            {
                waiting.Pop().Dispose();
                continue;
            }

            var (found, file) = rest.Current;
            if (found is not { } path || file.IsDamaged || (file.IsDirectory && !directories.Add(file.Id)))
            {
                tally.Problem(found ?? (object)$"inode {file.Id.Value}", "has a damaged name or damaged attributes");
                continue;
            }

            yield return await DescribeAsync(path, file);
            if (file.IsDirectory)
            {
                waiting.Push(List(file).Select(child => (path.TryChild(child.Name), child.File)).GetEnumerator());
            }
        }
    }

    private async Task<TreeItem> DescribeAsync(TreePath path, Inode file)
    {
        var isFurtherName = file is { IsDirectory: false, Links: > 1 } && !firstNames.TryAdd(file.Id, path);
        var names = files.ListExtendedAttributes(Caller.Root, file.File).Value ?? [];
        var entry = new TreeEntry(path, file.Type)
        {
            Mode = file.Mode,
            Uid = file.Uid,
            Gid = file.Gid,
            Size = file.Type == FileType.Regular ? file.Size : 0,
            Atime = file.Atime,
            Mtime = file.Mtime,
            Device = file.Device,
            Target = file.Target,
            LinkedTo = isFurtherName ? firstNames[file.Id] : null,
            Attributes = [.. names.Select(name => new ExtendedAttribute(name, AttributeOf(file, name)))],
            Acls = file.Acls,
            Stamp = file.Ctime.Value,
        };
        var ranges = await RangesAsync(file.File, entry.Size);
        return new(entry) { Ranges = ranges, Read = () => ReadAsync(file.File, ranges, cancellation) };
    }

    private byte[] AttributeOf(Inode file, byte[] name) =>
        files.GetExtendedAttribute(Caller.Root, file.File, name).Value ?? [];

    private async Task<List<(long Start, long End)>> RangesAsync(FileId file, long size)
    {
        var ranges = new List<(long, long)>();
        for (var at = 0L; at < size;)
        {
            var data = files.SeekData(Caller.Root, new(file, (ulong)at));
            if (data is { Status: FileStatus.Ok } && data.Value >= size)
            {
                break;
            }

            // What cannot be sought is read, and that tells of the damage.
            var hole = await files.SeekHoleAsync(Caller.Root, new(file, (ulong)data.Value), cancellation);
            var isKnown = data.Status == FileStatus.Ok && hole.Status == FileStatus.Ok && hole.Value > data.Value;
            ranges.Add(isKnown ? (data.Value, hole.Value) : (at, size));
            at = isKnown ? hole.Value : size;
        }

        return ranges;
    }

    private async IAsyncEnumerable<DataBlock> ReadAsync(
        FileId file, List<(long Start, long End)> ranges, [EnumeratorCancellation] CancellationToken stop)
    {
        var buffer = new byte[Math.Min(TreeItem.BlockSize, ranges.Sum(range => range.End - range.Start))];
        foreach (var (offset, length) in TreeItem.Blocks(ranges, TreeItem.BlockSize))
        {
            ReadResult result;
            do
            {
                // A slow store is waited for, as a hard mount does.
                result = await files.ReadAsync(Caller.Root, new(file, (ulong)offset), buffer.AsMemory(0, length), stop);
            }
            while (result.Status == FileStatus.Busy && files.IsServing);

            yield return result is { Status: FileStatus.Ok } && result.Count == length
                ? new DataBlock(offset, buffer.AsMemory(0, length))
                : throw new EntryException(IsDamaged);
        }
    }
}
