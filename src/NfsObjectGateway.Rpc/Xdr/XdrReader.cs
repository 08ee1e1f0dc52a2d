using System.Buffers.Binary;
using System.Diagnostics.CodeAnalysis;
using System.Text;

namespace NfsObjectGateway.Rpc.Xdr;

/// <summary>Decodes XDR (RFC 4506). Opaque data comes back as slices of the message, never as copies.</summary>
internal sealed class XdrReader
{
    private byte[] buffer = [];
    private int end;

    public XdrReader()
    {
    }

    public XdrReader(byte[] message) => Reset(message, message.Length);

    public int Position { get; set; }

    public int Length => end;

    /// <summary>What has not been read yet.</summary>
    public ReadOnlySpan<byte> Rest => buffer.AsSpan(Position, end - Position);

    public void Reset(byte[] message, int length) => (buffer, Position, end) = (message, 0, length);

    public uint ReadUInt32() => BinaryPrimitives.ReadUInt32BigEndian(buffer.AsSpan(Take(4)));

    public ulong ReadUInt64() => BinaryPrimitives.ReadUInt64BigEndian(buffer.AsSpan(Take(8)));

    public bool ReadBool() => ReadChoice(2) == 1;

    /// <summary>Reads an enumeration whose values run from zero to one below the count.</summary>
    public uint ReadChoice(uint count)
    {
        var value = ReadUInt32();
        if (value >= count)
        {
            Throw("A value is not one of its type's.");
        }

        return value;
    }

    /// <summary>Reads the length of an array or of opaque data, which the rest of the message must bear out.</summary>
    public int ReadLength(int most = int.MaxValue)
    {
        var length = ReadUInt32();
        if (length > most || length > end - Position)
        {
            Throw("A length is beyond its limit or the end of the message.");
        }

        return (int)length;
    }

    public ReadOnlyMemory<byte> ReadFixed(int length) => buffer.AsMemory(Take((length + 3) & ~3), length);

    public ReadOnlyMemory<byte> ReadOpaque(int most = int.MaxValue) => ReadFixed(ReadLength(most));

    public string ReadString(int most = int.MaxValue) => Encoding.UTF8.GetString(ReadOpaque(most).Span);

    public void SkipWords(int count) => Take(count * 4);

    private int Take(int length)
    {
        var start = Position;
        if ((uint)length > (uint)(end - start))
        {
            Throw("The message ends too early.");
        }

        Position = start + length;
        return start;
    }

    [DoesNotReturn]
    private static void Throw(string message) => throw new XdrException(message);
}
