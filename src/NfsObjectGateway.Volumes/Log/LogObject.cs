using System.Buffers;
using System.Buffers.Binary;
using System.IO.Hashing;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>These numbers are stored.</summary>
internal enum LogKind : byte
{
    /// <summary>Change sets, or none as a heartbeat.</summary>
    Changes = 0,
    Fence = 1,

    /// <summary>The last change sets of a writer that has stopped answering.</summary>
    Resignation = 2,
}

/// <summary>One slot of the log: a run of change sets, or a fence that begins an epoch.</summary>
/// <remarks>
/// A fence holds only its writer, and its epoch is one more than the last. So it can be written without reading the
/// slot before it, which is what lets it overtake a busy writer. The object after it vouches for the whole chain.
/// </remarks>
/// <param name="Previous">The chain up to the slot before.</param>
internal sealed record LogObject(
    LogKind Kind, Guid Writer, UInt128 Previous, long FirstChange, IReadOnlyList<byte[]> Sets)
{
    public bool IsFence => Kind == LogKind.Fence;

    /// <summary>The object's size in the bucket.</summary>
    public int StoredLength { get; private init; }

    private UInt128 Hash { get; init; }

    public static LogObject Fence(Guid writer) => new(LogKind.Fence, writer, 0, 0, []);

    public static LogObject After(LogPosition position, LogKind kind, IReadOnlyList<byte[]> sets) =>
        new(kind, position.Writer, position.Chain, position.LastChange + 1, sets);

    public static LogObject Decode(VolumeBucket bucket, long sequence, byte[] stored)
    {
        var key = Keys.Log(sequence);
        var hash = XxHash128.HashToUInt128(stored);
        var decoded = Binary.Decode(bucket.Unwrap(key, ObjectKind.Log, stored), bucket.Describe(key), Read);
        return decoded with { Hash = hash, StoredLength = stored.Length };
    }

    /// <returns>The bytes, and this object as it will be read back.</returns>
    public (ReadOnlyMemory<byte> Bytes, LogObject Stored) Encode(VolumeBucket bucket, long sequence, Compression codec)
    {
        var content = ArrayPool<byte>.Shared.Rent(64 + Sets.Sum(set => set.Length + 5));
        using var writer = new BinaryWriter(new MemoryStream(content));
        Write(writer);
        var length = (int)writer.BaseStream.Position;
        var bytes = bucket.Wrap(Keys.Log(sequence), ObjectKind.Log, content.AsSpan(0, length), codec);
        ArrayPool<byte>.Shared.Return(content);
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

    public static LogObject Read(BinaryReader reader) => (LogKind)reader.ReadByte() switch
    {
        LogKind.Fence => Fence(reader.Id()),
        (LogKind.Changes or LogKind.Resignation) and var kind =>
            new LogObject(kind, reader.Id(), reader.Hash(), reader.Number(), reader.List(Binary.Bytes)),
        var kind => throw new FormatException($"Unknown log object {kind}."),
    };

    private void Write(BinaryWriter writer)
    {
        writer.Write((byte)Kind);
        writer.Id(Writer);
        if (!IsFence)
        {
            writer.Hash(Previous);
            writer.Numbers(FirstChange, Sets.Count);
            foreach (var set in Sets)
            {
                writer.Bytes(set);
            }
        }
    }
}
