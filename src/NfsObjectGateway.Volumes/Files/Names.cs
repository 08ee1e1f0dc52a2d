namespace NfsObjectGateway.Volumes.Files;

/// <summary>The checks that every call with a name in a directory begins with.</summary>
internal static class Names
{
    /// <summary>Cookies 0 to 2 belong to the protocols.</summary>
    public const long FirstCookie = 3;

    public static bool IsDots(ReadOnlySpan<byte> name) => name.SequenceEqual("."u8) || name.SequenceEqual(".."u8);

    /// <summary>Whether the caller may look for the name in the directory.</summary>
    public static FileStatus CheckSearch(in Caller caller, Inode directory, ReadOnlySpan<byte> name)
    {
        if (!directory.IsDirectory)
        {
            return FileStatus.NotDirectory;
        }

        if (!Permissions.Allows(caller, directory, Access.Execute))
        {
            return FileStatus.AccessDenied;
        }

        if (name.IsEmpty || name.ContainsAny((byte)'/', (byte)0))
        {
            return FileStatus.BadName;
        }

        return name.Length > FileLimits.NameLength ? FileStatus.NameTooLong : FileStatus.Ok;
    }

    /// <summary>Finds the directory of a name that a call means to add or remove.</summary>
    /// <param name="dots">The status for <c>.</c> and <c>..</c>.</param>
    public static FileStatus Open(this Transaction transaction, Place place, FileStatus dots, out Inode? directory)
    {
        var status = transaction.Open(place.Directory, out directory);
        if (status != FileStatus.Ok)
        {
            return status;
        }

        status = CheckSearch(transaction.Caller, directory!, place.Name.Span);
        return status == FileStatus.Ok && IsDots(place.Name.Span) ? dots : status;
    }
}
