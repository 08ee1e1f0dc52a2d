using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Tells an operator which paths some files have.</summary>
/// <remarks>
/// Most names are known from their last use. The rest, as after a restart, take a search: for a directory through its
/// parent, and for a file through all entries. One request searches only so far, and the next goes on from there.
/// </remarks>
internal sealed class PathFinder(Tuning tuning, VolumeLock gate, FileView view)
{
    private const int StepsInRequest = 256;
    private const int Deepest = 256;

    // The volume's lock guards this.
    private EntryPosition searched;

    /// <returns>A path for each file that has one which could be found.</returns>
    public Dictionary<FileId, string> Find(IEnumerable<FileId> files)
    {
        var request = new Request();
        var named = files.Distinct().Where(file => Step(() => view.Find(file)) is { Links: > 0 }).ToList();
        var unknown = named.Select(file => file.Inode).Where(file => !Step(() => IsKnown(request, file)));
        SearchAll(request, [.. unknown]);

        var paths = new Dictionary<FileId, string>();
        foreach (var file in named)
        {
            if (Climb(request, file.Inode) is { } path)
            {
                paths[file] = path;
            }
        }

        return paths;
    }

    /// <returns>The default if the volume has stopped.</returns>
    private T? Step<T>(Func<T> step) => gate.Answer<Func<T>, T?>(step, static run => run(), default, needsLease: false);

    private string? Climb(Request request, InodeId file)
    {
        var names = new Stack<string>();
        for (var at = file; at != InodeId.Root && names.Count < Deepest; at = request.Names[at].Directory)
        {
            if (!request.Names.ContainsKey(at) && !Step(() => IsKnown(request, at)) && !SearchParent(request, at))
            {
                return null;
            }

            names.Push(TreePath.Show(request.Names[at].Name));
        }

        return (names.Count < Deepest ? "/" : ".../") + string.Join('/', names);
    }

    private bool IsKnown(Request request, InodeId file)
    {
        if (view.Tables.Entries.FindHinted(file) is not { } name)
        {
            return file == InodeId.Root;
        }

        request.Names[file] = name;
        return true;
    }

    private bool SearchParent(Request request, InodeId directory)
    {
        if (Step(() => view.Find(directory)) is not { IsDirectory: true, Parent: var parent })
        {
            return false;
        }

        HashSet<InodeId> wanted = [directory];
        var position = new EntryPosition(parent, 0);
        while (wanted.Count > 0 && position.Directory == parent && request.StepsLeft > 0)
        {
            position = Step(() => SearchPage(request, wanted, position));
        }

        return wanted.Count == 0;
    }

    private void SearchAll(Request request, HashSet<InodeId> wanted)
    {
        // The search may begin in the middle, so it has seen everything once it comes to the end a second time.
        for (var ends = 0; wanted.Count > 0 && request.StepsLeft > StepsInRequest / 2 && ends < 2;)
        {
            ends += Step(() => searched = SearchPage(request, wanted, searched)) == default ? 1 : 0;
        }
    }

    /// <returns>Where to go on from, or the default at the end of all entries.</returns>
    private EntryPosition SearchPage(Request request, HashSet<InodeId> wanted, EntryPosition after)
    {
        request.StepsLeft--;
        var page = view.Tables.Entries.Scan(after, tuning.ExtentsInStep);
        foreach (var (directory, entry) in page.Where(row => wanted.Contains(row.Entry.Inode)))
        {
            view.Tables.Entries.Note(directory, entry);
            if (IsKnown(request, entry.Inode))
            {
                wanted.Remove(entry.Inode);
            }
        }

        return page.Count < tuning.ExtentsInStep ? default : new(page[^1].Directory, page[^1].Entry.Cookie);
    }

    private sealed class Request
    {
        public Dictionary<InodeId, (InodeId Directory, byte[] Name)> Names { get; } = [];

        public int StepsLeft { get; set; } = StepsInRequest;
    }
}
