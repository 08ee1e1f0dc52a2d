namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>Names file data: a chunk in the bucket, or inline bytes in SQLite. It is never used twice.</summary>
/// <remarks>Bits 0 to 39 count within an epoch, bits 40 to 61 are the epoch, and bit 62 marks inline data.</remarks>
internal readonly record struct ChunkId(long Value)
{
    private const long InlineBit = 1L << 62;

    public bool IsInline => (Value & InlineBit) != 0;

    public uint Epoch => (uint)((Value & ~InlineBit) >> EpochCounter.Bits);

    public static ChunkId Inline(long number) => new(number | InlineBit);
}

/// <summary>Names a checkpoint. A later one has a higher value, and none is used twice.</summary>
internal readonly record struct CheckpointId(long Value)
{
    public uint Epoch => (uint)(Value >> EpochCounter.Bits);
}

/// <summary>Gives numbers that no other epoch gives.</summary>
internal sealed class EpochCounter(uint epoch)
{
    public const int Bits = 40;
    public const uint LastEpoch = (1 << 22) - 1;

    private long last = (long)epoch << Bits;

    public uint Epoch => epoch;

    public long Next() => Interlocked.Increment(ref last);
}
