using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Volumes.Trees;

/// <summary>Makes the files of one moment again in the present, with extents that name the same data.</summary>
/// <param name="past">A file system that never changes.</param>
internal sealed class TreeCloner(
    FileSystem past, TreeSteps steps, Action<Amount> cloned, CancellationToken cancellation)
{
    private readonly Dictionary<InodeId, FileId> linked = [];
    private readonly HashSet<InodeId> directories = [];

    /// <summary>Clones one file, and of a directory only the attributes.</summary>
    public async Task<FileId> CloneOneAsync(Inode file, Place place)
    {
        if (file.IsDamaged || (file.IsDirectory && !directories.Add(file.Id)))
        {
            throw Damaged();
        }

        if (linked.TryGetValue(file.Id, out var first))
        {
            await steps.LinkAsync(first, place, cancellation);
            return first;
        }

        var extents = ExtentsOf(file, start: 0);
        var made = await steps.AddAsync(place, file, AttributesOf(file), extents, cancellation);
        while (extents is [.., var last] && ExtentsOf(file, last.Extent.End) is [_, ..] more)
        {
            await steps.AddExtentsAsync(made, more, cancellation);
            extents = more;
        }

        if (file is { IsDirectory: false, Links: > 1 })
        {
            linked[file.Id] = made.File;
        }

        cloned(new(file.Used, 1));
        return made.File;
    }

    /// <summary>Clones all that lies below a directory into its clone.</summary>
    public async Task FillAsync(Inode top, FileId clone)
    {
        var open = new Stack<(Inode Source, FileId Clone, IEnumerator<DirectoryEntry> Left)>();
        open.Push((top, clone, List(top).GetEnumerator()));
        while (open.TryPeek(out var directory))
        {
            if (!directory.Left.MoveNext())
            {
                await steps.SetTimesAsync(directory.Clone, directory.Source, cancellation);
                open.Pop().Left.Dispose();
                continue;
            }

            var (name, _, file) = directory.Left.Current;
            var made = await CloneOneAsync(file, new(directory.Clone, name));
            if (file.IsDirectory)
            {
                open.Push((file, made, List(file).GetEnumerator()));
            }
        }
    }

    private static VolumeException Damaged() => new("The source has a damaged file. 'check' names it.");

    private static T Sound<T>(Result<T> result) => result.Status == FileStatus.Ok ? result.Value! : throw Damaged();

    private List<PastExtent> ExtentsOf(Inode file, long start) => file.Type == FileType.Regular && start < file.Size
        ? Sound(past.ReadExtents(Caller.Root, file.File, start, file.Size))
        : [];

    private List<ExtendedAttribute> AttributesOf(Inode file) =>
    [
        .. (past.ListExtendedAttributes(Caller.Root, file.File).Value ?? []).Select(
            name => new ExtendedAttribute(name, Sound(past.GetExtendedAttribute(Caller.Root, file.File, name)))),
    ];

    private IEnumerable<DirectoryEntry> List(Inode directory) => past.ListAll(directory.File, _ => throw Damaged());
}
