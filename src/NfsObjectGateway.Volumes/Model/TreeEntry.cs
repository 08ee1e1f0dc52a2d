namespace NfsObjectGateway.Volumes.Model;

/// <param name="Name">Without the <c>user.</c> of its namespace.</param>
internal readonly record struct ExtendedAttribute(byte[] Name, byte[] Value);

/// <summary>One name of a tree that goes into a volume or comes out of it, with all but its file's data.</summary>
internal sealed record TreeEntry(TreePath Path, FileType Type)
{
    public UnixFileMode Mode { get; init; }

    public uint Uid { get; init; }

    public uint Gid { get; init; }

    /// <summary>Zero unless it is a regular file.</summary>
    public long Size { get; init; }

    public Timestamp Atime { get; init; }

    public Timestamp Mtime { get; init; }

    public DeviceNumber Device { get; init; }

    /// <summary>For a symbolic link.</summary>
    public byte[]? Target { get; init; }

    /// <summary>The earlier entry that is another name of the same file, if there is one.</summary>
    public TreePath? LinkedTo { get; init; }

    public IReadOnlyList<ExtendedAttribute> Attributes { get; init; } = [];

    public FileAcls? Acls { get; init; }

    /// <summary>What the source has that tells a change which all the rest would not, such as a ctime.</summary>
    public long Stamp { get; init; }

    /// <summary>For a source with no stamp, such as an archive, a hash of the data once that has gone by.</summary>
    public long? Digest { get; init; }

    public bool HasData => Size > 0 && LinkedTo is null;

    /// <summary>Null if the mode says it all.</summary>
    public Acl? AccessAcl => Acls?.Access?.With(Mode);

    /// <summary>The entry for a place that keeps no ACL, with a mode that gives nobody more than the ACL did.</summary>
    public TreeEntry WithoutAcls() => this with
    {
        Acls = null,
        Mode = AccessAcl is { } acl ? (Mode & ~Acl.PermissionBits) | acl.Narrowed() : Mode,
    };

    /// <summary>The same entry in a tree that is put in a directory.</summary>
    public TreeEntry Below(TreePath directory) => this with
    {
        Path = directory.Join(Path),
        LinkedTo = LinkedTo is { } first ? directory.Join(first) : null,
    };
}

/// <summary>Some of a file's data. The bytes are valid until the next block is asked for.</summary>
internal readonly record struct DataBlock(long Offset, ReadOnlyMemory<byte> Bytes);

/// <summary>One entry cannot be read or written, and the others go on.</summary>
/// <param name="problem">Completes a sentence that begins with the entry's path.</param>
internal sealed class EntryException(string problem) : IOException(problem);
