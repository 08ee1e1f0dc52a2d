using System.Buffers.Binary;

namespace NfsObjectGateway.Volumes.Model;

/// <summary>Whom an entry is for. The numbers are Linux's, and entries are kept in their order.</summary>
internal enum AclTag
{
    Owner = 0x01,
    User = 0x02,
    OwningGroup = 0x04,
    Group = 0x08,
    Mask = 0x10,
    Other = 0x20,
}

/// <param name="Id">Zero unless it is for a named user or group.</param>
internal readonly record struct AclEntry(AclTag Tag, Access Access, uint Id = 0)
{
    public bool IsNamed => Tag is AclTag.User or AclTag.Group;
}

/// <summary>A valid POSIX access control list, as acl(5) describes it. It never changes.</summary>
internal sealed record Acl
{
    /// <summary>As many as fit the one block that ext4 has for them.</summary>
    public const int MostEntries = 500;

    public const UnixFileMode PermissionBits = (UnixFileMode)0b111_111_111;

    /// <summary>What a file is left without when its ACL cannot be had, as that may have kept anyone out.</summary>
    public const UnixFileMode GroupAndOtherBits = (UnixFileMode)0b000_111_111;

    private const int OwnerShift = 6;
    private const int GroupShift = 3;

    // The form of Linux's extended attributes: a version, and for each entry a tag, its bits and an id.
    private const uint Version = 2;
    private const int HeaderLength = 4;
    private const int EntryLength = 8;

    private readonly AclEntry[] entries;

    private Acl(AclEntry[] entries) => this.entries = entries;

    public IReadOnlyList<AclEntry> Entries => entries;

    /// <summary>Whether it says no more than a mode can.</summary>
    public bool IsMinimal => entries.Length == 3;

    /// <summary>The bits of the mode that stand for it. Those of the group are the mask, if there is one.</summary>
    public UnixFileMode Mode => (UnixFileMode)(
        ((int)entries[0].Access << OwnerShift) | ((int)entries[^2].Access << GroupShift) | (int)entries[^1].Access);

    public static Acl Of(UnixFileMode mode) => new Acl(
        [new(AclTag.Owner, default), new(AclTag.OwningGroup, default), new(AclTag.Other, default)]).With(mode);

    /// <param name="given">In any order.</param>
    /// <returns>Null if they make no ACL.</returns>
    public static Acl? TryMake(IEnumerable<AclEntry> given)
    {
        AclEntry[] entries =
        [
            .. given.Select(entry => entry.IsNamed ? entry : entry with { Id = 0 })
                .OrderBy(entry => (entry.Tag, entry.Id)),
        ];
        bool Has(AclTag tag) => Array.Exists(entries, entry => entry.Tag == tag);
        var isValid = entries.Length <= MostEntries
            && entries.All(entry => Enum.IsDefined(entry.Tag) && (entry.Access & ~Access.All) == 0)
            && entries.All(entry => entry.Id != uint.MaxValue)
            && entries.DistinctBy(entry => (entry.Tag, entry.Id)).Count() == entries.Length
            && Has(AclTag.Owner) && Has(AclTag.OwningGroup) && Has(AclTag.Other)
            && (Has(AclTag.Mask) || !entries.Any(entry => entry.IsNamed));
        return isValid ? new(entries) : null;
    }

    /// <summary>Reads the value of <c>system.posix_acl_access</c> or <c>system.posix_acl_default</c>.</summary>
    /// <exception cref="FormatException">It is no ACL.</exception>
    public static Acl Decode(byte[] value)
    {
        static AclEntry Read(byte[] entry) => new(
            (AclTag)BinaryPrimitives.ReadUInt16LittleEndian(entry),
            (Access)BinaryPrimitives.ReadUInt16LittleEndian(entry.AsSpan(2)),
            BinaryPrimitives.ReadUInt32LittleEndian(entry.AsSpan(4)));

        var isWhole = value.Length % EntryLength == HeaderLength
            && BinaryPrimitives.ReadUInt32LittleEndian(value) == Version;
        return (isWhole ? TryMake(value.Skip(HeaderLength).Chunk(EntryLength).Select(Read)) : null)
            ?? throw new FormatException("That is no ACL, or too long a one.");
    }

    public byte[] Encode()
    {
        var value = new byte[HeaderLength + (entries.Length * EntryLength)];
        BinaryPrimitives.WriteUInt32LittleEndian(value, Version);
        foreach (var (index, entry) in entries.Index())
        {
            var target = value.AsSpan(HeaderLength + (index * EntryLength));
            BinaryPrimitives.WriteUInt16LittleEndian(target, (ushort)entry.Tag);
            BinaryPrimitives.WriteUInt16LittleEndian(target[2..], (ushort)entry.Access);
            BinaryPrimitives.WriteUInt32LittleEndian(target[4..], entry.IsNamed ? entry.Id : uint.MaxValue);
        }

        return value;
    }

    /// <summary>What <c>chmod</c> makes of it.</summary>
    public Acl With(UnixFileMode mode)
    {
        AclEntry[] changed = [.. entries];
        changed[0] = changed[0] with { Access = (Access)((int)mode >> OwnerShift) & Access.All };
        changed[^2] = changed[^2] with { Access = (Access)((int)mode >> GroupShift) & Access.All };
        changed[^1] = changed[^1] with { Access = (Access)mode & Access.All };
        return new(changed);
    }

    /// <summary>What an entry grants once the mask has been applied.</summary>
    public Access Effective(AclEntry entry) =>
        entry.Tag is AclTag.Owner or AclTag.Other ? entry.Access : entry.Access & entries[^2].Access;

    /// <summary>The widest mode that gives nobody more than this does, for a place that keeps no ACL.</summary>
    public UnixFileMode Narrowed()
    {
        Access Common(params AclTag[] tags) => entries.Where(entry => tags.Contains(entry.Tag))
            .Aggregate(Access.All, (common, entry) => common & Effective(entry));

        var (group, other) = (Common(AclTag.OwningGroup, AclTag.User), Common(AclTag.Other, AclTag.User, AclTag.Group));
        return (UnixFileMode)(((int)entries[0].Access << OwnerShift) | ((int)group << GroupShift) | (int)other);
    }

    public bool Equals(Acl? other) => other is not null && entries.AsSpan().SequenceEqual(other.entries);

    public override int GetHashCode() => entries.Aggregate(0, HashCode.Combine);

    /// <summary>The short form of acl(5), with numbers for names.</summary>
    public override string ToString() => AclText.Show(this, ',');
}
