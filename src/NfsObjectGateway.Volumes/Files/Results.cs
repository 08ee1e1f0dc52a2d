namespace NfsObjectGateway.Volumes.Files;

/// <summary>Weak cache consistency data: a file just before and just after a call, failed or not.</summary>
/// <remarks>Both are null if the file is gone. Before is null if the call took effect before a restart.</remarks>
internal readonly record struct Wcc(Inode? Before, Inode? After)
{
    public static Wcc Unchanged(Inode? inode) => new(inode, inode);
}

/// <summary>A value read from a file, and the file's attributes at that moment if it exists.</summary>
internal readonly record struct Result<T>(FileStatus Status, Inode? File = null, T? Value = default);

internal readonly record struct ChangeResult(FileStatus Status, Wcc File = default);

/// <param name="Created">False if an unchecked create found the file.</param>
internal readonly record struct CreateResult(
    FileStatus Status,
    Wcc Directory = default,
    Inode? File = null,
    bool Created = false);

internal readonly record struct LinkResult(FileStatus Status, Wcc Directory = default, Inode? File = null);

internal readonly record struct RenameResult(FileStatus Status, Wcc From = default, Wcc To = default);

internal readonly record struct ReadResult(FileStatus Status, Inode? File = null, int Count = 0, bool AtEnd = false);

/// <param name="Cookie">
/// Continues a listing after this entry. It is 3 or more, and outlives changes and restarts.
/// </param>
internal readonly record struct DirectoryEntry(byte[] Name, ulong Cookie, Inode File)
{
    /// <summary>Set if only the file's id and type are known, and the rest takes a lookup.</summary>
    public bool LacksAttributes { get; init; }
}

internal readonly record struct DirectoryPage(IReadOnlyList<DirectoryEntry> Entries, bool AtEnd);

internal readonly record struct SpaceUsage(long TotalBytes, long FreeBytes, long TotalFiles, long FreeFiles);
