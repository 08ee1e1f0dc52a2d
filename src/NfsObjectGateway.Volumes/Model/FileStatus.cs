namespace NfsObjectGateway.Volumes.Model;

internal enum FileStatus
{
    Ok,

    /// <summary>EPERM.</summary>
    NotPermitted,

    /// <summary>EACCES.</summary>
    AccessDenied,
    NotFound,
    Exists,
    NotDirectory,
    IsDirectory,

    /// <summary>The call needs a regular file and got something that is neither that nor a directory.</summary>
    WrongType,
    NotEmpty,
    Invalid,

    /// <summary>The name is empty, holds <c>/</c> or NUL, or is a dot name where none can be.</summary>
    BadName,
    NameTooLong,
    TooManyLinks,

    /// <summary>EFBIG.</summary>
    TooLarge,
    NoSpace,

    /// <summary>EDQUOT.</summary>
    OverQuota,

    /// <summary>A rename or a link would cross the edge of a quota (EXDEV).</summary>
    CrossesQuota,
    ReadOnly,

    /// <summary>The file no longer exists.</summary>
    Stale,

    /// <summary>The ctime guard did not match.</summary>
    NotSynchronized,

    /// <summary>The file has no such extended attribute.</summary>
    NoAttribute,
    AttributeTooLarge,

    /// <summary>A seek started at or beyond the end of the file (ENXIO).</summary>
    BeyondEnd,

    /// <summary>Data failed its checksum or is missing from the bucket (EIO).</summary>
    Damaged,

    /// <summary>
    /// The call waited too long or the volume has stopped. It is safe to send again (JUKEBOX, DELAY).
    /// </summary>
    Busy,
}
