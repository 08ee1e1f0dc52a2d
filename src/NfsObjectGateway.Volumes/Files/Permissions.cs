namespace NfsObjectGateway.Volumes.Files;

[Flags]
internal enum Access
{
    None = 0,
    Execute = 1,
    Write = 2,
    Read = 4,
}

/// <summary>Who may do what to a file, as on Linux's own NFS server.</summary>
internal static class Permissions
{
    private const UnixFileMode AnyExecute =
        UnixFileMode.UserExecute | UnixFileMode.GroupExecute | UnixFileMode.OtherExecute;

    /// <summary>What the mode bits give the caller.</summary>
    public static Access Granted(in Caller caller, Inode file)
    {
        if (caller.IsRoot)
        {
            var runs = file.IsDirectory || (file.Mode & AnyExecute) != 0;
            return Access.Read | Access.Write | (runs ? Access.Execute : Access.None);
        }

        const int OwnerShift = 6, GroupShift = 3;
        if (caller.Uid == file.Uid)
        {
            return Bits(file, OwnerShift);
        }

        return Bits(file, caller.IsInGroup(file.Gid) ? GroupShift : 0);
    }

    public static bool Allows(in Caller caller, Inode file, Access wanted) =>
        (Granted(caller, file) & wanted) == wanted;

    public static bool Owns(in Caller caller, Inode file) => caller.IsRoot || caller.Uid == file.Uid;

    // The server cannot tell whether the file was opened before its mode changed, so the owner always passes.
    // Running a program reads it. RFC 1813, section 4.4.
    public static bool MayRead(in Caller caller, Inode file) =>
        caller.HasOpened || Owns(caller, file) || (Granted(caller, file) & (Access.Read | Access.Execute)) != 0;

    public static bool MayWrite(in Caller caller, Inode file) =>
        caller.HasOpened || Owns(caller, file) || Allows(caller, file, Access.Write);

    /// <summary>In a sticky directory a name is removed only by its file's owner or the directory's.</summary>
    public static bool MayUnlink(in Caller caller, Inode directory, Inode file) =>
        (directory.Mode & UnixFileMode.StickyBit) == 0 || Owns(caller, file) || Owns(caller, directory);

    /// <summary>The mode that is left when a write or a change of owner takes away setuid and setgid.</summary>
    public static UnixFileMode WithoutPrivileges(in Caller caller, Inode file)
    {
        var keepsSetGroup = (file.Mode & UnixFileMode.GroupExecute) == 0
            && (caller.IsRoot || caller.IsInGroup(file.Gid));
        return file.Mode & ~(keepsSetGroup ? UnixFileMode.SetUser : UnixFileMode.SetUser | UnixFileMode.SetGroup);
    }

    public static UnixFileMode ModeAfterWrite(in Caller caller, Inode file) =>
        caller.IsRoot ? file.Mode : WithoutPrivileges(caller, file);

    private static Access Bits(Inode file, int shift) =>
        (Access)((int)file.Mode >> shift) & (Access.Read | Access.Write | Access.Execute);
}
