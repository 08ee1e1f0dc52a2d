namespace NfsObjectGateway.Volumes.Model;

/// <summary>A file's attributes at one moment.</summary>
internal sealed record Inode
{
    public const UnixFileMode ModeBits = (UnixFileMode)0xfff;

    public required InodeId Id { get; init; }

    /// <summary>
    /// The epoch that made the file. It tells the file from another that got its number after a loss.
    /// </summary>
    public required uint Birth { get; init; }

    public required FileType Type { get; init; }

    /// <summary>The twelve permission bits, without the type.</summary>
    public required UnixFileMode Mode { get; init; }

    /// <summary>Zero for a file that was unlinked while it was held, or that is being cleared away.</summary>
    public required uint Links { get; init; }

    public required uint Uid { get; init; }

    public required uint Gid { get; init; }

    public long Size { get; init; }

    /// <summary>The bytes that are not holes.</summary>
    public long Used { get; init; }

    /// <summary>The number of extents.</summary>
    public long Extents { get; init; }

    public DeviceNumber Device { get; init; }

    public Timestamp Atime { get; init; }

    public Timestamp Mtime { get; init; }

    public Timestamp Ctime { get; init; }

    public Timestamp Btime { get; init; }

    /// <summary>Rises with every change, and holds the epoch so that it never repeats after a crash.</summary>
    public ulong Change { get; init; }

    /// <summary>For a directory, the one that holds it. The root holds itself.</summary>
    public InodeId Parent { get; init; }

    /// <summary>For a directory, the cookie of its next new entry.</summary>
    public long NextCookie { get; init; }

    /// <summary>For a file that an exclusive create made, the client's verifier.</summary>
    public ulong? CreateVerifier { get; init; }

    /// <summary>For a symbolic link, its text.</summary>
    public byte[]? Target { get; init; }

    /// <summary>Null for the usual file, which has none.</summary>
    public FileAcls? Acls { get; init; }

    /// <summary>Its access ACL as a client sees it, which every file has.</summary>
    public Acl AccessAcl => Acls?.Access?.With(Mode) ?? Acl.Of(Mode);

    /// <summary>Its stored attributes are missing or impossible. It can only be removed or written over.</summary>
    public bool IsDamaged { get; init; }

    public FileId File => new(Id, Birth);

    public bool IsDirectory => Type == FileType.Directory;

    /// <summary>As a regular file that is not empty, since a client asks for no byte of one that is.</summary>
    public Inode AsDamaged() =>
        this with { Type = FileType.Regular, Size = Math.Max(Size, 1), Target = null, IsDamaged = true };
}

internal readonly record struct InodeId(long Value)
{
    public static InodeId Root => new(1);
}

/// <summary>Names one file for good: what a file handle carries.</summary>
internal readonly record struct FileId(InodeId Inode, uint Birth);

internal readonly record struct DeviceNumber(uint Major, uint Minor);

/// <summary>These numbers are stored, and equal those of NFSv3 and NFSv4.</summary>
internal enum FileType : byte
{
    Regular = 1,
    Directory = 2,
    BlockDevice = 3,
    CharacterDevice = 4,
    SymbolicLink = 5,
    Socket = 6,
    Fifo = 7,
}
