namespace NfsObjectGateway.Volumes.Model;

/// <summary>Divides the process's memory. What is left over is for the runtime and the connections.</summary>
internal readonly record struct MemoryBudget(long Total)
{
    private const long Mebibyte = 1 << 20;

    public long DirtyBytes => Total * 3 / 16;

    /// <summary>Large arrays, in use or kept for reuse.</summary>
    public long PooledBytes => Total * 3 / 8;

    /// <summary>The most that is fetched ahead of readers at once, and so the most for one of them.</summary>
    public long ReadAheadBytes => Total * 3 / 16;

    /// <summary>What each open snapshot has in place of the total, for its metadata.</summary>
    public long SnapshotTotal => Total / 64;

    /// <summary>The same for the moment that a clone is made from.</summary>
    public long CloneTotal => Total / 8;

    public long SqliteBytes => Total / 16;

    public int Inodes => (int)Math.Clamp(Total / 8192, 16, 1 << 24);

    public int Chunks => (int)Math.Clamp(Total / (64 << 10), 16, 1 << 20);

    public int OpenCacheFiles => (int)Math.Clamp(Total / Mebibyte, 4, 4096);

    public int Uploads => (int)Math.Clamp(Total / (48 * Mebibyte), 2, 64);

    public int Fetches => (int)Math.Clamp(Total / (10 * Mebibyte), 4, 256);
}
