namespace NfsObjectGateway.Volumes.Files;

/// <summary>How ACLs are set and inherited, as on ext4. <see cref="Permissions"/> says what they allow.</summary>
internal static class AclRules
{
    public static FileStatus Check(FileType type, AttributeUpdate update)
    {
        if (type == FileType.SymbolicLink && update.Acl?.Given is not null)
        {
            return FileStatus.WrongType;
        }

        return type != FileType.Directory && update.DefaultAcl?.Given is not null
            ? FileStatus.AccessDenied
            : FileStatus.Ok;
    }

    public static Inode Apply(Inode file, AttributeUpdate update)
    {
        if (update is { Acl: null, DefaultAcl: null })
        {
            return file;
        }

        var access = update.Acl is { } changed ? changed.Given : file.Acls?.Access;
        var handedDown = update.DefaultAcl is { } changedDefault ? changedDefault.Given : file.Acls?.Default;
        return file with
        {
            Acls = FileAcls.Of(access, handedDown),
            Mode = update.Acl?.Given is { } given ? (file.Mode & ~Acl.PermissionBits) | given.Mode : file.Mode,
        };
    }

    /// <summary>Gives a new file what its directory hands down, and then the ACLs that its maker asks for.</summary>
    public static Inode ForNew(Inode file, Inode directory, AttributeUpdate given)
    {
        if (file.Type == FileType.SymbolicLink)
        {
            return file;
        }

        if (directory.Acls?.Default is { } inherited)
        {
            file = file with
            {
                Mode = file.Mode & (inherited.Mode | ~Acl.PermissionBits),
                Acls = FileAcls.Of(inherited, file.IsDirectory ? inherited : null),
            };
        }
        else if (given.Umask != default)
        {
            file = file with { Mode = file.Mode & ~given.Umask };
        }

        return Apply(file, given);
    }
}
