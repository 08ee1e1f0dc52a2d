using System.Buffers.Binary;
using K4os.Compression.LZ4;
using ZstdSharp;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>The unit of compression and checking: a codec, the plain length, the payload and a seal.</summary>
internal static class Frame
{
    /// <summary>The most that a frame can be longer than its plain bytes.</summary>
    public const int MostOverhead = HeaderSize + 28;

    private const int HeaderSize = 5;

    [ThreadStatic]
    private static Compressor? compressor;

    [ThreadStatic]
    private static Decompressor? decompressor;

    /// <returns>The length of the frame.</returns>
    public static int Write(ReadOnlySpan<byte> plain, Span<byte> target, Compression codec, Seal seal, int position)
    {
        // Compression has to save a sixteenth to be worth its cost at every read.
        var length = Compress(plain, target.Slice(HeaderSize, plain.Length - (plain.Length / 16)), codec);
        if (length <= 0)
        {
            codec = Compression.None;
            length = plain.Length;
            plain.CopyTo(target[HeaderSize..]);
        }

        target[0] = (byte)codec;
        BinaryPrimitives.WriteInt32LittleEndian(target[1..], plain.Length);
        length += HeaderSize + seal.Overhead;
        seal.Close(target[..length], position);
        return length;
    }

    /// <summary>Verifies a frame in place.</summary>
    /// <returns>The length of its plain bytes, or null if it is damaged.</returns>
    public static int? Open(Span<byte> frame, Seal seal, int position) =>
        frame.Length >= HeaderSize + seal.Overhead && seal.TryOpen(frame, position)
            ? BinaryPrimitives.ReadInt32LittleEndian(frame[1..])
            : null;

    /// <summary>Gives the plain bytes within an opened frame, or null if it is compressed.</summary>
    public static Memory<byte>? RawPayload(Memory<byte> frame, Seal seal) =>
        (Compression)frame.Span[0] == Compression.None ? frame[HeaderSize..^seal.Overhead] : default(Memory<byte>?);

    /// <summary>Decodes an opened frame into exactly the target.</summary>
    public static bool TryDecode(ReadOnlySpan<byte> frame, Seal seal, Span<byte> target)
    {
        var payload = frame[HeaderSize..^seal.Overhead];
        switch ((Compression)frame[0])
        {
            case Compression.None:
                return payload.Length == target.Length && payload.TryCopyTo(target);
            case Compression.Lz4:
                return LZ4Codec.Decode(payload, target) == target.Length;
            case Compression.Zstd:
                try
                {
                    decompressor ??= new Decompressor();
                    return decompressor.TryUnwrap(payload, target, out var length) && length == target.Length;
                }
                catch (ZstdException)
                {
                    return false;
                }

            default:
                return false;
        }
    }

    private static int Compress(ReadOnlySpan<byte> plain, Span<byte> target, Compression codec) => codec switch
    {
        Compression.Lz4 => LZ4Codec.Encode(plain, target),
        Compression.Zstd => (compressor ??= new Compressor(1)).TryWrap(plain, target, out var length) ? length : 0,
        _ => 0,
    };
}
