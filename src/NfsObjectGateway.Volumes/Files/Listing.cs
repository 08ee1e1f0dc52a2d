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

        if (Names.IsDots(name))
        {
            return new(status, directory, name.Length == 1 ? directory : view.Get(directory.Parent));
        }

        return new(
            view.TryFindChild(directory, name, out _, out var file) ? status : FileStatus.NotFound, directory, file);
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
        var entries = rows.Take(most)
            .Select(
                row => new DirectoryEntry(row.Name, (ulong)row.Entry.Cookie, view.Get(row.Entry.Inode, keep: false)))
            .ToList();
        return new(FileStatus.Ok, directory, new DirectoryPage(entries, AtEnd: rows.Count <= most));
    }
}
