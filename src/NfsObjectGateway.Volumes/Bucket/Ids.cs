using System.IO.Hashing;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>
/// Names file data: a chunk in the bucket, inline bytes in SQLite, or a piece of an original. It is never used twice.
/// </summary>
/// <remarks>
/// Bits 0 to 39 count within an epoch, bits 40 to 61 are the epoch, bit 62 marks inline data and bit 63 an original.
/// </remarks>
internal readonly record struct ChunkId(long Value)
{
    private const long InlineBit = 1L << 62;

    public bool IsInline => (Value & InlineBit) != 0;

    public bool IsOriginal => Value < 0;

    public uint Epoch => (uint)(Value >> EpochCounter.Bits) & EpochCounter.LastEpoch;

    public static ChunkId Original(long number) => new(number | long.MinValue);

    public static ChunkId Inline(long number) => new(number | InlineBit);
}

/// <summary>Names a checkpoint. A later one has a higher value, and none is used twice.</summary>
internal readonly record struct CheckpointId(long Value)
{
    public uint Epoch => (uint)(Value >> EpochCounter.Bits);
}

/// <summary>Gives numbers that no other epoch gives.</summary>
/// <param name="writer">
/// Decides where the count starts. Two copies of a bucket go on to the same epochs, and this keeps their ids apart.
/// </param>
internal sealed class EpochCounter(uint epoch, Guid writer)
{
    public const int Bits = 40;
    public const uint LastEpoch = (1 << 22) - 1;

    // A start in the lower half leaves the upper one to count in. The last byte, a chunk's folder, starts at zero.
    private const ulong Starts = (1UL << (Bits - 1)) - 256;

    private long last = ((long)epoch << Bits) + (long)(XxHash3.HashToUInt64(writer.ToByteArray()) & Starts);

    public uint Epoch => epoch;

    public long Next() => Interlocked.Increment(ref last);

    /// <returns>The first of so many numbers in a row.</returns>
    public long Next(long count) => Interlocked.Add(ref last, count) - count + 1;
}
