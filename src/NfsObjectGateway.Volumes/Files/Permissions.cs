namespace NfsObjectGateway.Volumes.Files;

/// <summary>Who may do what to a file, as on Linux's own NFS server.</summary>
internal static class Permissions
{
    private const int OwnerShift = 6;
    private const int GroupShift = 3;
    private const int OtherShift = 0;

    private const UnixFileMode AnyExecute =
        UnixFileMode.UserExecute | UnixFileMode.GroupExecute | UnixFileMode.OtherExecute;

    /// <summary>Each right that the caller has when it asks for that one alone.</summary>
    public static Access Granted(in Caller caller, Inode file)
    {
        if (!UsesAcl(caller, file))
        {
            return ByMode(caller, file);
        }

        var granted = Access.None;
        foreach (var right in (ReadOnlySpan<Access>)[Access.Read, Access.Write, Access.Execute])
        {
            granted |= AclAllows(caller, file, right) ? right : Access.None;
        }

        return granted;
    }

    /// <summary>Whether it has all these rights at once, which is not so if two of its groups each have one.</summary>
    public static bool Allows(in Caller caller, Inode file, Access wanted) =>
        UsesAcl(caller, file) ? AclAllows(caller, file, wanted) : ByMode(caller, file).HasFlag(wanted);

    public static bool MayChangeNames(in Caller caller, Inode directory) =>
        Allows(caller, directory, Access.Write | Access.Execute);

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

    // Linux does not look at an ACL whose mask is empty. A user that it names then counts among the others.
    private static bool UsesAcl(in Caller caller, Inode file) =>
        file.Acls?.Access is not null && !Owns(caller, file) && Bits(file, GroupShift) != Access.None;

    private static Access ByMode(in Caller caller, Inode file)
    {
        if (caller.IsRoot)
        {
            var runs = file.IsDirectory || (file.Mode & AnyExecute) != 0;
            return Access.Read | Access.Write | (runs ? Access.Execute : Access.None);
        }

        if (caller.Uid == file.Uid)
        {
            return Bits(file, OwnerShift);
        }

        return Bits(file, caller.IsInGroup(file.Gid) ? GroupShift : OtherShift);
    }

    /// <summary>The algorithm of acl(5), for a caller who is not the owner.</summary>
    private static bool AclAllows(in Caller caller, Inode file, Access wanted)
    {
        var (entries, mask) = (file.Acls!.Access!.Entries, Bits(file, GroupShift));
        var isInGroup = false;
        for (var i = 0; i < entries.Count; i++)
        {
            var (tag, access, id) = entries[i];
            var grants = (access & mask).HasFlag(wanted);
            if (tag == AclTag.User && id == caller.Uid)
            {
                return grants;
            }

            if (tag is AclTag.OwningGroup or AclTag.Group && caller.IsInGroup(tag == AclTag.Group ? id : file.Gid))
            {
                isInGroup = true;
                if (grants)
                {
                    return true;
                }
            }
        }

        return !isInGroup && Bits(file, OtherShift).HasFlag(wanted);
    }

    private static Access Bits(Inode file, int shift) => (Access)((int)file.Mode >> shift) & Access.All;
}
