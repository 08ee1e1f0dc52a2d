using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Model;

/// <summary>The bits of ACCESS. The last three are from RFC 8276.</summary>
[Flags]
internal enum AccessRights : uint
{
    None = 0,
    Read = 0x01,
    Lookup = 0x02,
    Modify = 0x04,
    Extend = 0x08,
    Delete = 0x10,
    Execute = 0x20,
    ReadAttribute = 0x40,
    WriteAttribute = 0x80,
    ListAttributes = 0x100,
}

internal static class AccessCheck
{
    private const AccessRights Reading = AccessRights.Read | AccessRights.ReadAttribute | AccessRights.ListAttributes;
    private const AccessRights Writing = AccessRights.Modify | AccessRights.Extend | AccessRights.WriteAttribute;

    /// <summary>The rights that have a meaning for a file of this type.</summary>
    public static AccessRights Meaningful(Inode file, bool withAttributes)
    {
        var rights = Reading | Writing
            | (file.IsDirectory ? AccessRights.Lookup | AccessRights.Delete : AccessRights.Execute);
        return withAttributes ? rights : rights & (AccessRights.ReadAttribute - 1);
    }

    public static AccessRights Granted(in Caller caller, Inode file, bool readOnly)
    {
        var access = Permissions.Granted(caller, file);
        var runs = (access & Access.Execute) != 0;

        // Writing to a device or a pipe changes nothing in the volume.
        var stored = file.Type is FileType.Regular or FileType.Directory or FileType.SymbolicLink;
        var mayWrite = file.IsDirectory ? Permissions.MayChangeNames(caller, file) : (access & Access.Write) != 0;
        var writes = mayWrite && !(readOnly && stored);
        var rights = AccessRights.None;
        if ((access & Access.Read) != 0)
        {
            rights |= Reading;
        }

        if (writes)
        {
            rights |= Writing | AccessRights.Delete;
        }

        if (runs)
        {
            rights |= AccessRights.Lookup | AccessRights.Execute;
        }

        return rights;
    }
}
