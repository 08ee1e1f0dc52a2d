namespace NfsObjectGateway.Volumes.Model;

/// <summary>A volume's state at one moment. Totals count from the start of the process.</summary>
internal sealed record VolumeStatus
{
    public uint Epoch { get; init; }

    public long LogSequence { get; init; }

    /// <summary>File data that is only in memory.</summary>
    public long DirtyBytes { get; init; }

    public long DirtyLimit { get; init; }

    /// <summary>Data and changes that the bucket does not hold yet, dirty data included.</summary>
    public long PendingBytes { get; init; }

    /// <summary>The age of the oldest of those bytes, or zero.</summary>
    public TimeSpan PendingAge { get; init; }

    public long Files { get; init; }

    /// <summary>File data, without holes.</summary>
    public long LiveBytes { get; init; }

    /// <summary>Chunks, log, checkpoints and the reserve in the bucket.</summary>
    public long StoredBytes { get; init; }

    public long CacheBytes { get; init; }

    public long CacheLimit { get; init; }

    public long CacheHits { get; init; }

    public long CacheMisses { get; init; }

    /// <summary>Reads of stored data that found it damaged or missing.</summary>
    public long ChecksumFailures { get; init; }

    /// <summary>Reads of the local cache that found it damaged, and fetched the data again.</summary>
    public long CacheChecksumFailures { get; init; }

    /// <summary>Fetches of objects in place that found them replaced, deleted or archived.</summary>
    public long OriginalFailures { get; init; }

    /// <summary>Why the store is failing, or null while it works.</summary>
    public string? StoreError { get; init; }

    /// <summary>Why the local disk takes no changes, or null while it does.</summary>
    public string? DiskError { get; init; }

    public long DiskFreeBytes { get; init; }

    public long DiskTotalBytes { get; init; }

    /// <summary>For a gateway that follows a writer, the most that its files are behind the bucket.</summary>
    public TimeSpan ReplicaLag { get; init; }

    /// <summary>What is known to be damaged or lost, and has not been dismissed.</summary>
    public IReadOnlyList<string> Damage { get; init; } = [];

    /// <summary>How long the volume's lock has been held.</summary>
    public TimeSpan LockHeld { get; init; }

    /// <summary>How long all threads together have waited for that lock.</summary>
    public TimeSpan LockWaited { get; init; }

    public bool IsFenced { get; init; }
}

/// <summary>How far a long step has come.</summary>
/// <param name="Step">What is being done, such as "Replaying the log".</param>
internal readonly record struct VolumeProgress(string Step, long Done, long Total)
{
    /// <summary>Another gateway serves, and this one follows it for as long as that lasts.</summary>
    public static VolumeProgress StandingBy => new("Standing by", 0, 0);
}
