using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Transfer;

/// <summary>The ACLs of local files.</summary>
internal static class LocalAcls
{
    private static ReadOnlySpan<byte> AccessName => "system.posix_acl_access"u8;

    private static ReadOnlySpan<byte> DefaultName => "system.posix_acl_default"u8;

    /// <exception cref="IOException">They cannot be read, or are longer than the volume takes.</exception>
    public static FileAcls? AclsOf(this LocalFolder folder, byte[] name, FileType type)
    {
        try
        {
            var access = type == FileType.SymbolicLink ? null : folder.AttributeOf(name, AccessName);
            var handedDown = type == FileType.Directory ? folder.AttributeOf(name, DefaultName) : null;
            return FileAcls.Of(
                access is null ? null : Acl.Decode(access), handedDown is null ? null : Acl.Decode(handedDown));
        }
        catch (FormatException failure)
        {
            throw new IOException($"Its ACL has over {Acl.MostEntries} entries.", failure);
        }
    }

    /// <summary>Gives a file an entry's ACLs, in place of any that it has inherited from its directory.</summary>
    public static void ChangeAcls(this LocalFolder folder, byte[] name, TreeEntry entry)
    {
        folder.ChangeAttribute(name, AccessName, entry.AccessAcl?.Encode());
        if (entry.Type == FileType.Directory)
        {
            folder.ChangeAttribute(name, DefaultName, entry.Acls?.Default?.Encode());
        }
    }
}
