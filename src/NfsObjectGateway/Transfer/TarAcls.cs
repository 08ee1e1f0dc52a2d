using System.Text;

namespace NfsObjectGateway.Transfer;

/// <summary>The pax records in which <c>tar --acls</c> and <c>tar --xattrs</c> keep ACLs.</summary>
internal static class TarAcls
{
    private const string TextPrefix = "SCHILY.acl.";
    private const string BinaryPrefix = "SCHILY.xattr.system.posix_acl_";
    private const string AccessKind = "access";
    private const string DefaultKind = "default";

    /// <summary>Those of NFSv4, as FreeBSD and Solaris write them.</summary>
    private const string ForeignKind = "ace";

    public static IEnumerable<(string Key, string Value)> Records(TreeEntry entry)
    {
        if (entry.Acls is not { } acls)
        {
            yield break;
        }

        yield return (TextPrefix + AccessKind, AclText.Show(entry.AccessAcl ?? Acl.Of(entry.Mode), '\n') + "\n");
        if (acls.Default is { } handedDown)
        {
            yield return (TextPrefix + DefaultKind, AclText.Show(handedDown, '\n') + "\n");
        }
    }

    /// <summary>Gives an entry the ACLs in its records. GNU tar writes names, which are looked up here.</summary>
    /// <exception cref="FormatException">The message says why they cannot be kept.</exception>
    public static TreeEntry Apply(TreeEntry entry, Dictionary<string, string> records)
    {
        if (records.ContainsKey(TextPrefix + ForeignKind))
        {
            throw new FormatException("It is no POSIX ACL.");
        }

        var access = Read(records, AccessKind);
        return entry with
        {
            Acls = FileAcls.Of(access, Read(records, DefaultKind)),

            // libarchive puts the owning group's bits in the mode, where others put the mask.
            Mode = access is null ? entry.Mode : (entry.Mode & ~Acl.PermissionBits) | access.Mode,
        };
    }

    private static Acl? Read(Dictionary<string, string> records, string kind)
    {
        if (records.GetValueOrDefault(BinaryPrefix + kind) is [_, ..] binary)
        {
            return Acl.Decode(TarFormat.Bytes(binary));
        }

        return records.GetValueOrDefault(TextPrefix + kind) is [_, ..] text
            ? AclText.Parse(Encoding.UTF8.GetString(TarFormat.Bytes(text)), IdOf)
            : null;
    }

    private static uint? IdOf(AclTag tag, string name) => tag == AclTag.User
        ? SystemNames.Instance.FindUserId(name)
        : SystemNames.Instance.FindGroupId(name);
}
