using System.Buffers.Binary;
using System.Text;
using NfsObjectGateway.Rpc.Buffers;

namespace NfsObjectGateway.Rpc.Xdr;

/// <summary>Encodes XDR (RFC 4506) into a buffer that grows.</summary>
internal sealed class XdrWriter(MessageBuffer buffer)
{
    public XdrWriter()
        : this(new MessageBuffer(null))
    {
    }

    /// <summary>Where the next value goes. Setting it back takes back what was written after it.</summary>
    public int Position { get; set; }

    public ReadOnlySpan<byte> Written => buffer.Bytes.AsSpan(0, Position);

    /// <summary>The bytes that opaque data takes with its padding.</summary>
    public static int Padded(int length) => (length + 3) & ~3;

    public void WriteUInt32(uint value) => BinaryPrimitives.WriteUInt32BigEndian(Take(4), value);

    public void WriteUInt64(ulong value) => BinaryPrimitives.WriteUInt64BigEndian(Take(8), value);

    public void WriteBool(bool value) => WriteUInt32(value ? 1u : 0u);

    public void WriteZeroWords(int count) => Take(count * 4).Clear();

    public void WriteFixed(ReadOnlySpan<byte> bytes)
    {
        bytes.CopyTo(Take(bytes.Length));
        Pad(bytes.Length);
    }

    public void WriteOpaque(ReadOnlySpan<byte> bytes)
    {
        WriteUInt32((uint)bytes.Length);
        WriteFixed(bytes);
    }

    public void WriteString(string text) => WriteOpaque(Encoding.UTF8.GetBytes(text));

    /// <summary>Leaves a word for <see cref="Patch"/> to fill, and gives its position.</summary>
    public int ReserveWord()
    {
        WriteUInt32(0);
        return Position - 4;
    }

    public void Patch(int position, uint value) =>
        BinaryPrimitives.WriteUInt32BigEndian(buffer.Bytes.AsSpan(position), value);

    /// <summary>Makes room for a large result, unless too much memory is in use for that.</summary>
    public bool TryMakeRoom(int length) => buffer.TryGrow(Position + length, Position);

    /// <summary>
    /// Lends room that <see cref="TryMakeRoom"/> made, so that data can be read into its final place before the
    /// header in front of it is known. <see cref="AdoptOpaque"/> then makes it part of the message.
    /// </summary>
    public Memory<byte> Lend(int headerLength, int length) =>
        buffer.Bytes.AsMemory(Position + headerLength + 4, length);

    public void AdoptOpaque(int length)
    {
        WriteUInt32((uint)length);
        Position += length;
        Pad(length);
    }

    private void Pad(int length) => Take(-length & 3).Clear();

    private Span<byte> Take(int length)
    {
        var start = Position;
        if (start + length > buffer.Bytes.Length)
        {
            buffer.Grow(Math.Max(start + length, start + (start / 2)), start);
        }

        Position = start + length;
        return buffer.Bytes.AsSpan(start, length);
    }
}
