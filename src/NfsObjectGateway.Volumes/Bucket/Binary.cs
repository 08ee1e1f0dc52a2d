namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>The encoding inside stored objects: numbers as base-128 varints, and bytes after their length.</summary>
internal static class Binary
{
    public static byte[] Encode(Action<BinaryWriter> write, int capacity = 256)
    {
        using var stream = new MemoryStream(capacity);
        using var writer = new BinaryWriter(stream);
        write(writer);
        return stream.ToArray();
    }

    /// <summary>Decodes all of the content.</summary>
    /// <param name="what">Names the content in the error.</param>
    public static T Decode<T>(byte[] content, string what, Func<BinaryReader, T> read)
    {
        using var reader = new BinaryReader(new MemoryStream(content, writable: false));
        try
        {
            var value = read(reader);
            return reader.BaseStream.Position == content.Length ? value : throw new FormatException("Extra bytes.");
        }
        catch (Exception error) when (error is EndOfStreamException or FormatException or OverflowException)
        {
            throw new DamageException($"{what} cannot be decoded: it is damaged, or from a newer release.", error);
        }
    }

    public static void Number(this BinaryWriter writer, long value) => writer.Write7BitEncodedInt64(value);

    public static void Numbers(this BinaryWriter writer, params ReadOnlySpan<long> values)
    {
        foreach (var value in values)
        {
            writer.Number(value);
        }
    }

    public static void Bytes(this BinaryWriter writer, ReadOnlySpan<byte> value)
    {
        writer.Number(value.Length);
        writer.Write(value);
    }

    public static void OptionalBytes(this BinaryWriter writer, byte[]? value)
    {
        writer.Write(value is not null);
        if (value is not null)
        {
            writer.Bytes(value);
        }
    }

    public static void Text(this BinaryWriter writer, string value) =>
        writer.Bytes(System.Text.Encoding.UTF8.GetBytes(value));

    public static void Id(this BinaryWriter writer, Guid value) => writer.Write(value.ToByteArray(bigEndian: true));

    public static void Hash(this BinaryWriter writer, UInt128 value)
    {
        writer.Write((ulong)(value >> 64));
        writer.Write((ulong)value);
    }

    public static long Number(this BinaryReader reader) => reader.Read7BitEncodedInt64();

    public static uint Unsigned(this BinaryReader reader) => checked((uint)reader.Number());

    /// <summary>Reads a length or a count, which cannot be more than the bytes that are left.</summary>
    public static int Count(this BinaryReader reader)
    {
        var count = reader.Number();
        var left = reader.BaseStream.Length - reader.BaseStream.Position;
        return count >= 0 && count <= left ? (int)count : throw new EndOfStreamException();
    }

    public static byte[] Bytes(this BinaryReader reader) => reader.ReadBytes(reader.Count());

    public static byte[]? OptionalBytes(this BinaryReader reader) => reader.ReadBoolean() ? reader.Bytes() : null;

    public static string Text(this BinaryReader reader) => System.Text.Encoding.UTF8.GetString(reader.Bytes());

    public static Guid Id(this BinaryReader reader)
    {
        Span<byte> bytes = stackalloc byte[16];
        reader.ReadExactly(bytes);
        return new Guid(bytes, bigEndian: true);
    }

    public static UInt128 Hash(this BinaryReader reader) => new(reader.ReadUInt64(), reader.ReadUInt64());

    public static T[] List<T>(this BinaryReader reader, Func<BinaryReader, T> read)
    {
        var items = new T[reader.Count()];
        for (var i = 0; i < items.Length; i++)
        {
            items[i] = read(reader);
        }

        return items;
    }
}
