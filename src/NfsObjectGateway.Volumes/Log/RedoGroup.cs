using System.Buffers.Binary;
using System.IO.Hashing;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>Change sets that went to the disk together, and how far the log had got by then.</summary>
internal sealed record RedoGroup(LogPosition Position, IReadOnlyList<byte[]> Sets)
{
    private const int HeaderSize = sizeof(ulong) + sizeof(int);

    public static RedoGroup Read(BinaryReader reader) => new(LogPosition.Read(reader), reader.List(Binary.Bytes));

    /// <summary>Reads records that follow one another, up to the first that fails its checksum.</summary>
    public static IEnumerable<RedoGroup> ReadRecords(ReadOnlyMemory<byte> content, long seed, string path)
    {
        while (content.Length >= HeaderSize)
        {
            var length = BinaryPrimitives.ReadInt32LittleEndian(content.Span[sizeof(ulong)..]);
            if (length < HeaderSize || length > content.Length
                || BinaryPrimitives.ReadUInt64LittleEndian(content.Span) != Checksum(content.Span[..length], seed))
            {
                yield break;
            }

            yield return Binary.Decode(content[HeaderSize..length].ToArray(), path, Read);
            content = content[length..];
        }
    }

    /// <summary>Gives the newest position, and the sets in order. They may have gaps and repeats.</summary>
    public static (LogPosition Position, List<EncodedSet> Sets) Merge(List<RedoGroup> groups) => (
        groups.MaxBy(group => group.Position.Sequence)?.Position ?? default,
        [.. groups.SelectMany(group => group.Sets).Select(EncodedSet.Decode).OrderBy(set => set.Set.Number)]);

    public void Write(BinaryWriter writer)
    {
        Position.Write(writer);
        writer.Number(Sets.Count);
        foreach (var set in Sets)
        {
            writer.Bytes(set);
        }
    }

    /// <summary>Makes a record: a checksum, a length and this group.</summary>
    /// <param name="scratch">On a memory stream, which holds the result until the next call.</param>
    public Memory<byte> ToRecord(BinaryWriter scratch, long seed)
    {
        var stream = (MemoryStream)scratch.BaseStream;
        stream.Position = HeaderSize;
        Write(scratch);
        var record = stream.GetBuffer().AsMemory(0, (int)stream.Position);
        BinaryPrimitives.WriteInt32LittleEndian(record.Span[sizeof(ulong)..], record.Length);
        BinaryPrimitives.WriteUInt64LittleEndian(record.Span, Checksum(record.Span, seed));
        return record;
    }

    private static ulong Checksum(ReadOnlySpan<byte> record, long seed) =>
        XxHash3.HashToUInt64(record[sizeof(ulong)..], seed);
}
