using System.Globalization;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>Opaque data of a fixed length, which has no length in front of it.</summary>
internal sealed record Fixed(byte[] Bytes);

/// <summary>A file handle that compares by its bytes.</summary>
internal sealed record Handle(byte[] Bytes)
{
    public bool Equals(Handle? other) => other is not null && Bytes.AsSpan().SequenceEqual(other.Bytes);

    public override int GetHashCode() => ToString().GetHashCode(StringComparison.Ordinal);

    public override string ToString() => Convert.ToHexString(Bytes);
}

/// <summary>Encodes values by their C# types, so that a call reads like its line in the RFC.</summary>
internal static class WireValues
{
    public static void WriteAll(this XdrWriter writer, params object?[] values)
    {
        foreach (var value in values)
        {
            Write(writer, value);
        }
    }

    public static byte[] Encode(params object?[] values)
    {
        var writer = new XdrWriter();
        writer.WriteAll(values);
        return writer.Written.ToArray();
    }

    /// <summary>XDR's optional value: a flag, and the value if there is one.</summary>
    public static object?[] Optional(object? value) => [value is not null, value];

    public static Handle ReadHandle(this XdrReader reader) => new(reader.ReadOpaque().ToArray());

    /// <summary>Reads a linked list, in which a flag comes before each item and after the last.</summary>
    public static List<T> ReadList<T>(this XdrReader reader, Func<XdrReader, T> item)
    {
        var items = new List<T>();
        while (reader.ReadBool())
        {
            items.Add(item(reader));
        }

        return items;
    }

    public static List<T> ReadArray<T>(this XdrReader reader, Func<XdrReader, T> item) =>
        [.. Enumerable.Range(0, reader.ReadLength()).Select(_ => item(reader))];

    private static void Write(XdrWriter writer, object? value)
    {
        switch (value)
        {
            case null:
                break;
            case bool or int or uint or Enum:
                writer.WriteUInt32((uint)Convert.ToInt64(value, CultureInfo.InvariantCulture));
                break;
            case long signed:
                writer.WriteUInt64((ulong)signed);
                break;
            case ulong wide:
                writer.WriteUInt64(wide);
                break;
            case string text:
                writer.WriteString(text);
                break;
            case byte[] bytes:
                writer.WriteOpaque(bytes);
                break;
            case ReadOnlyMemory<byte> bytes:
                writer.WriteOpaque(bytes.Span);
                break;
            case Handle handle:
                writer.WriteOpaque(handle.Bytes);
                break;
            case Fixed data:
                writer.WriteFixed(data.Bytes);
                break;
            case object?[] values:
                writer.WriteAll(values);
                break;
            default:
                throw new ArgumentException($"{value.GetType()} has no XDR form.", nameof(value));
        }
    }
}
