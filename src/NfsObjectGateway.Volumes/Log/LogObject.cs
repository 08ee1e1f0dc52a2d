using System.Buffers.Binary;
using System.IO.Hashing;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>One slot of the log: a run of change sets, or a fence that begins an epoch.</summary>
/// <remarks>
/// A fence holds only its writer, and its epoch is one more than the last. So it can be written without reading the
/// slot before it, which is what lets it overtake a busy writer. The object after it vouches for the whole chain.
/// </remarks>
/// <param name="Previous">The chain up to the slot before, or null for a fence.</param>
internal sealed record LogObject(Guid Writer, UInt128? Previous, long FirstChange, IReadOnlyList<byte[]> Sets)
{
    public bool IsFence => Previous is null;

    /// <summary>The object's size in the bucket.</summary>
    public int StoredLength { get; private init; }

    private UInt128 Hash { get; init; }

    public static LogObject Fence(Guid writer) => new(writer, null, 0, []);

    public static LogObject After(LogPosition position, IReadOnlyList<byte[]> sets) =>
        new(position.Writer, position.Chain, position.LastChange + 1, sets);

    public static LogObject Decode(VolumeBucket bucket, long sequence, byte[] stored)
    {
        var key = Keys.Log(sequence);
        var hash = XxHash128.HashToUInt128(stored);
        var decoded = Binary.Decode(
            bucket.Unwrap(key, ObjectKind.Log, stored),
            bucket.Describe(key),
            reader => reader.ReadBoolean()
                ? Fence(reader.Id())
                : new LogObject(reader.Id(), reader.Hash(), reader.Number(), reader.List(Binary.Bytes)));
        return decoded with { Hash = hash, StoredLength = stored.Length };
    }

    /// <returns>The bytes, and this object as it will be read back.</returns>
    public (ReadOnlyMemory<byte> Bytes, LogObject Stored) Encode(VolumeBucket bucket, long sequence, Compression codec)
    {
        var content = Binary.Encode(Write, 64 + Sets.Sum(set => set.Length + 4));
        var bytes = bucket.Wrap(Keys.Log(sequence), ObjectKind.Log, content, codec);
        return (bytes, this with { Hash = XxHash128.HashToUInt128(bytes.Span), StoredLength = bytes.Length });
    }

    public bool Follows(LogPosition position) =>
        IsFence || (Previous == position.Chain && Writer == position.Writer && FirstChange == position.LastChange + 1);

    /// <summary>Moves a position that this object follows past it.</summary>
    public LogPosition Advance(LogPosition position)
    {
        Span<byte> link = stackalloc byte[32];
        BinaryPrimitives.WriteUInt128BigEndian(link, position.Chain);
        BinaryPrimitives.WriteUInt128BigEndian(link[16..], Hash);
        return new LogPosition(
            position.Sequence + 1,
            XxHash128.HashToUInt128(link),
            IsFence ? position.Epoch + 1 : position.Epoch,
            Writer,
            position.LastChange + Sets.Count,
            position.Bytes + StoredLength);
    }

    private void Write(BinaryWriter writer)
    {
        writer.Write(IsFence);
        writer.Id(Writer);
        if (Previous is { } previous)
        {
            writer.Hash(previous);
            writer.Numbers(FirstChange, Sets.Count);
            foreach (var set in Sets)
            {
                writer.Bytes(set);
            }
        }
    }
}
