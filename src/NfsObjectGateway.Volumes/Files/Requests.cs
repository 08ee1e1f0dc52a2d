namespace NfsObjectGateway.Volumes.Files;

/// <summary>The attributes to set. What is null stays as it is.</summary>
internal readonly record struct AttributeUpdate
{
    public UnixFileMode? Mode { get; init; }

    public uint? Uid { get; init; }

    public uint? Gid { get; init; }

    public ulong? Size { get; init; }

    public TimeUpdate? Atime { get; init; }

    public TimeUpdate? Mtime { get; init; }

    /// <summary>It is set after the mode, and so decides the permission bits.</summary>
    public AclUpdate? Acl { get; init; }

    public AclUpdate? DefaultAcl { get; init; }

    /// <summary>For a new file, what to take from its mode unless it inherits an ACL.</summary>
    public UnixFileMode Umask { get; init; }
}

/// <summary>An ACL to set, or with null its removal.</summary>
internal readonly record struct AclUpdate(Acl? Given);

/// <summary>A time that the client gives, or the server's when that is null.</summary>
internal readonly record struct TimeUpdate(Timestamp? Given)
{
    public static TimeUpdate Now => default;
}

/// <summary>A file of any type that is to be made.</summary>
internal readonly record struct NewFile(FileType Type, AttributeUpdate Attributes = default)
{
    /// <summary>Matters for regular files only: every other type is guarded.</summary>
    public CreateMode Mode { get; init; }

    /// <summary>For <see cref="CreateMode.Exclusive"/>.</summary>
    public ulong Verifier { get; init; }

    /// <summary>For a symbolic link.</summary>
    public ReadOnlyMemory<byte> Target { get; init; }

    /// <summary>For a device.</summary>
    public DeviceNumber Device { get; init; }
}

internal enum CreateMode
{
    /// <summary>Fails if the name is taken.</summary>
    Guarded,

    /// <summary>A regular file of that name will do. Of the attributes only the size is then applied.</summary>
    Unchecked,

    /// <summary>Fails if the name is taken, unless by a file that was made with this verifier.</summary>
    Exclusive,
}

internal enum RemoveKind
{
    NonDirectory,
    Directory,
    Either,
}

internal enum ExtendedAttributeMode
{
    Either,
    Create,
    Replace,
}

/// <summary>A name in a directory.</summary>
internal readonly record struct Place(FileId Directory, ReadOnlyMemory<byte> Name);

/// <summary>A position in a file.</summary>
internal readonly record struct FilePosition(FileId File, ulong Offset);

/// <param name="Length">Zero means up to the source's end.</param>
internal readonly record struct CloneRequest(FilePosition Source, FilePosition Destination, ulong Length);
