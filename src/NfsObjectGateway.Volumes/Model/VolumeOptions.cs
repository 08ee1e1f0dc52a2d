namespace NfsObjectGateway.Volumes.Model;

/// <summary>What an operator chooses about a volume.</summary>
internal sealed record VolumeOptions
{
    public required string DataDirectory { get; init; }

    public Durability Durability { get; init; } = Durability.Commit;

    /// <summary>The most bytes in the read cache on the local disk.</summary>
    public long CacheSize { get; init; } = 10L << 30;

    /// <summary>The share of the disk that the read cache leaves free, if more than it does anyway.</summary>
    public int KeepFreePercent { get; init; }

    /// <summary>The memory of the whole process, from which every cache and buffer takes its share.</summary>
    public long Memory { get; init; } = 512L << 20;

    public MemoryBudget Budget => new(Memory);

    /// <summary>The most bytes of file data, or null for no limit.</summary>
    public long? Capacity { get; init; }

    public Compression Compression { get; init; } = Compression.Lz4;

    /// <summary>How far back every moment stays restorable.</summary>
    public TimeSpan History { get; init; } = TimeSpan.FromHours(24);

    /// <summary>Whether every directory has a <c>.snapshots</c>.</summary>
    public bool SnapshotDirectory { get; init; } = true;

    public IReadOnlyList<SnapshotRule> SnapshotSchedule { get; init; } = [];

    /// <summary>The secret that wraps the data key. A new volume is encrypted if this is set.</summary>
    public byte[]? Key { get; init; }

    /// <summary>Fence a gateway that has written since this data directory was last in use.</summary>
    public bool TakeOver { get; init; }

    /// <summary>Share the volume with other such gateways: wait until none serves, and then hold a lease.</summary>
    public bool Standby { get; init; }

    /// <summary>Accept a store that has no conditional PUT.</summary>
    public bool SingleWriter { get; init; }

    public Tuning Tuning { get; init; } = new();

    /// <summary>Why a writer cannot have these options together, or null if it can.</summary>
    public string? Conflict => this switch
    {
        { Standby: true, SingleWriter: true } =>
            "--standby needs a store with conditional PUT, which alone decides who serves. Drop --single-writer.",
        { Standby: true, Durability: not Durability.Bucket } =>
            "--standby needs --durability bucket: a standby has only the bucket, so it would lose changes that "
            + "were acknowledged from this gateway's disk.",
        _ => null,
    };
}

internal enum Durability
{
    /// <summary>A commit waits for the bucket, and other changes for the local disk.</summary>
    Commit,

    /// <summary>Every change waits for the bucket.</summary>
    Bucket,

    /// <summary>Every change waits for the local disk only.</summary>
    Disk,
}

/// <summary>These numbers are stored in each frame.</summary>
internal enum Compression : byte
{
    None = 0,
    Lz4 = 1,
    Zstd = 2,
}
