namespace NfsObjectGateway.Volumes.Files;

internal static class WholeListing
{
    private const int Page = 1024;

    /// <summary>Lists all of a directory as root, a page at a time.</summary>
    /// <param name="failed">Is told why a page cannot be had. Unless it throws, the listing ends there.</param>
    public static IEnumerable<DirectoryEntry> ListAll(
        this IFileSystem files, FileId directory, Action<FileStatus> failed)
    {
        for (var cookie = 0UL; ;)
        {
            var (status, _, page) = files.List(Caller.Root, directory, cookie, Page);
            if (status != FileStatus.Ok)
            {
                failed(status);
                yield break;
            }

            foreach (var entry in page.Entries)
            {
                yield return entry;
            }

            if (page.AtEnd)
            {
                yield break;
            }

            cookie = page.Entries[^1].Cookie;
        }
    }
}
