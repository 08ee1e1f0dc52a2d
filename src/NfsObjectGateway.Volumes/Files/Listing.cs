namespace NfsObjectGateway.Volumes.Files;

/// <summary>The calls that read directories.</summary>
internal static class Listing
{
    private const int LargestPage = 4096;

    public static Result<Inode> Lookup(FileView view, Caller caller, Inode directory, ReadOnlySpan<byte> name)
    {
        var status = Names.CheckSearch(caller, directory, name);
        if (status != FileStatus.Ok)
        {
            return new(status, directory);
        }

        if (name.SequenceEqual("."u8))
        {
            return new(status, directory, directory);
        }

        if (name.SequenceEqual(".."u8))
        {
            return view.Parent(directory) is { } parent
                ? new(status, directory, parent)
                : new(view.Faults.InMetadata(directory.Id, "its parent is missing"), directory);
        }

        return view.TryFindChild(directory, name, out _, out var file)
            ? new(status, directory, file)
            : new(FileStatus.NotFound, directory);
    }

    public static Result<DirectoryPage> List(
        FileView view, Caller caller, Inode directory, (ulong Cookie, int Most) page)
    {
        if (!directory.IsDirectory)
        {
            return new(FileStatus.NotDirectory, directory);
        }

        if (!Permissions.Allows(caller, directory, Access.Read))
        {
            return new(FileStatus.AccessDenied, directory);
        }

        var most = Math.Clamp(page.Most, 0, LargestPage);
        var rows = view.Tables.Entries.List(directory.Id, long.CreateSaturating(page.Cookie), most + 1);
        var entries = new List<DirectoryEntry>(rows.Count);
        foreach (var (name, entry) in rows.Take(most))
        {
            entries.Add(new(name, (ulong)entry.Cookie, view.Child(directory, entry.Inode, keep: false)));
        }

        return new(FileStatus.Ok, directory, new DirectoryPage(entries, AtEnd: rows.Count <= most));
    }
}
