namespace NfsObjectGateway.Volumes.Model;

/// <summary>The engine's sizes and intervals. Tests shrink them to reach every path with little data.</summary>
internal sealed record Tuning
{
    public int ChunkSize { get; init; } = 8 << 20;

    /// <summary>Up to this much dirty data travels inside the change that publishes it.</summary>
    public int InlineSize { get; init; } = 256 << 10;

    /// <summary>So does this much if a commit waits for it, the link is quick and the log has little to do.</summary>
    public int CommitInlineSize { get; init; } = 2 << 20;

    /// <summary>The most inline data that may wait in SQLite for the packer.</summary>
    public long InlineTotal { get; init; } = 64 << 20;

    /// <summary>The most changes that may wait for the bucket, in bytes.</summary>
    public long OutboxSize { get; init; } = 32 << 20;

    public int LogObjectSize { get; init; } = 4 << 20;

    /// <summary>The most chunk bytes that may wait on the local disk for their upload.</summary>
    public long StagingSize { get; init; } = 4L << 30;

    /// <summary>The log bytes after which a small volume takes a checkpoint. A large one waits longer.</summary>
    public long CheckpointLogBytes { get; init; } = 64 << 20;

    public long CheckpointLogObjects { get; init; } = 5000;

    /// <summary>The change sets after which a small volume takes a new image.</summary>
    public long CheckpointSets { get; init; } = 128 << 10;

    /// <summary>An image that takes less than this in the bucket is taken anew, and gets no deltas.</summary>
    public long SmallestBase { get; init; } = 256 << 10;

    /// <summary>How large the deltas on one image may grow together, as a part of its size.</summary>
    public double DeltaShare { get; init; } = 0.5;

    /// <summary>The most deltas on one image. A restore reads their manifests one after another.</summary>
    public int MostDeltas { get; init; } = 32;

    public int CheckpointPartSize { get; init; } = 4 << 20;

    /// <summary>The unit in which room in the bucket is kept for the log.</summary>
    public int ReservePieceSize { get; init; } = 256 << 10;

    /// <summary>A file counts as shredded from this many extents on, if they are small.</summary>
    public int ShreddedExtents { get; init; } = 256;

    /// <summary>The most extents of a file that one hold of the lock searches, copies or clears away.</summary>
    public int ExtentsInStep { get; init; } = 1024;

    /// <summary>The most extents that packing, joining or compaction moves into one new chunk.</summary>
    public int ExtentsInMove { get; init; } = 16384;

    /// <summary>The change sets after which SQLite commits. More make a commit cheaper, but a longer stall.</summary>
    public int SetsInCommit { get; init; } = 1024;

    public int RedoSize { get; init; } = 4 << 20;

    /// <summary>
    /// A larger database is not read whole at each start. Damage in it shows when it is read, and stops the gateway.
    /// </summary>
    public long LargestCheckedDatabase { get; init; } = 32 << 20;

    public int WalPages { get; init; } = 4000;

    /// <summary>How long dirty data may wait for a commit.</summary>
    public TimeSpan FlushAge { get; init; } = TimeSpan.FromSeconds(5);

    /// <summary>How long a change that nobody waits for may wait for others to share its PUT.</summary>
    public TimeSpan ShipDelay { get; init; } = TimeSpan.FromMilliseconds(500);

    /// <summary>How long a call waits for room before it is told to come back.</summary>
    public TimeSpan RoomPatience { get; init; } = TimeSpan.FromSeconds(5);

    /// <summary>How long a read or a commit waits for the store before it is told to come back.</summary>
    public TimeSpan StorePatience { get; init; } = TimeSpan.FromSeconds(15);

    public TimeSpan MaintenanceInterval { get; init; } = TimeSpan.FromSeconds(5);
}
