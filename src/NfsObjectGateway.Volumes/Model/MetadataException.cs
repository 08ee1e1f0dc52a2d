namespace NfsObjectGateway.Volumes.Model;

/// <summary>SQLite failed, or what it holds makes no sense.</summary>
internal sealed class MetadataException(MetadataFault fault, string message) : VolumeException(message)
{
    public MetadataFault Fault { get; } = fault;
}

internal enum MetadataFault
{
    /// <summary>The disk is full or failing. The file may be sound.</summary>
    Disk,

    /// <summary>The kernel may have dropped pages, and a later fsync would succeed without them.</summary>
    Fsync,
    Damage,
}
