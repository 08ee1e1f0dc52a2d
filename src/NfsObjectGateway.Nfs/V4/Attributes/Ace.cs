namespace NfsObjectGateway.Nfs.V4.Attributes;

/// <summary>An entry of an NFSv4 ACL (RFC 8881, section 6.2.1).</summary>
internal readonly record struct Ace(bool Allows, AceFlags Flags, AceRights Rights, Who Who)
{
    /// <summary>The rights that some bits of a mode stand for.</summary>
    public static AceRights RightsOf(Access access, bool isDirectory)
    {
        var writing = AceRights.WriteData | AceRights.AppendData | (isDirectory ? AceRights.DeleteChild : 0);
        return (access.HasFlag(Access.Read) ? AceRights.ReadData : 0)
            | (access.HasFlag(Access.Write) ? writing : 0)
            | (access.HasFlag(Access.Execute) ? AceRights.Execute : 0);
    }
}

/// <summary>Whom an entry is for. <see cref="AclTag.Other"/> is EVERYONE@, which takes in the owner too.</summary>
internal readonly record struct Who(AclTag Tag, uint Id = 0)
{
    public static Who Everyone => new(AclTag.Other);

    public bool IsNamed => Tag is AclTag.User or AclTag.Group;

    public bool IsGroup => Tag is AclTag.OwningGroup or AclTag.Group;
}

[Flags]
internal enum AceFlags : uint
{
    None = 0,
    FileInherit = 0x01,
    DirectoryInherit = 0x02,
    InheritOnly = 0x08,
    IdentifiesGroup = 0x40,
    Inherit = FileInherit | DirectoryInherit,
}

[Flags]
internal enum AceRights : uint
{
    None = 0,
    ReadData = 0x01,
    WriteData = 0x02,
    AppendData = 0x04,
    ReadNamedAttributes = 0x08,
    WriteNamedAttributes = 0x10,
    Execute = 0x20,
    DeleteChild = 0x40,
    ReadAttributes = 0x80,
    WriteAttributes = 0x100,
    ReadAcl = 0x2_0000,
    WriteAcl = 0x4_0000,
    Synchronize = 0x10_0000,

    /// <summary>What POSIX cannot keep from anyone.</summary>
    OfAnyone = ReadAttributes | ReadAcl,

    /// <summary>What it cannot keep from a file's owner.</summary>
    OfOwner = WriteAttributes | WriteAcl,
}
