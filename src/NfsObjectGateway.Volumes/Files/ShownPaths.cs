namespace NfsObjectGateway.Volumes.Files;

internal static class ShownPaths
{
    /// <summary>A file's path among those from <see cref="IFileSystem.PathsOf"/>, or else its number.</summary>
    public static string Show(this Dictionary<FileId, string> paths, FileId file) =>
        paths.GetValueOrDefault(file) ?? $"(inode {file.OwnNumber().Value}{(file.IsPast() ? " in .snapshots" : "")})";
}
