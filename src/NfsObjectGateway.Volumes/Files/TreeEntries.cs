using System.IO.Hashing;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The bytes in which an entry travels to a gateway.</summary>
internal static class TreeEntries
{
    public static byte[] Encode(this TreeEntry entry) => Binary.Encode(writer =>
    {
        writer.Bytes(entry.Path.ToArray());
        writer.Numbers(
            (long)entry.Type, (long)entry.Mode, entry.Uid, entry.Gid, entry.Size, entry.Atime.Value, entry.Mtime.Value,
            entry.Device.Major, entry.Device.Minor, entry.Stamp);
        writer.OptionalBytes(entry.Target);
        writer.OptionalBytes(entry.LinkedTo?.ToArray());
        writer.OptionalBytes(entry.Acls?.Encode());
        writer.Number(entry.Attributes.Count);
        foreach (var (name, value) in entry.Attributes)
        {
            writer.Bytes(name);
            writer.Bytes(value);
        }
    });

    public static TreeEntry Decode(byte[] encoded) => Binary.Decode(encoded, "An entry", reader =>
        new TreeEntry(Path(reader.Bytes()), (FileType)reader.Number())
        {
            Mode = (UnixFileMode)reader.Number() & Inode.ModeBits,
            Uid = reader.Unsigned(),
            Gid = reader.Unsigned(),
            Size = reader.Number(),
            Atime = new(reader.Number()),
            Mtime = new(reader.Number()),
            Device = new(reader.Unsigned(), reader.Unsigned()),
            Stamp = reader.Number(),
            Target = reader.OptionalBytes(),
            LinkedTo = reader.OptionalBytes() is { } first ? Path(first) : null,
            Acls = AclCodec.Decode(reader.OptionalBytes()),
            Attributes = reader.List(each => new ExtendedAttribute(each.Bytes(), each.Bytes())),
        });

    /// <summary>A hash that changes when the source's file does. The marks of imported files store it.</summary>
    public static long Version(this TreeEntry entry) =>
        (long)XxHash3.HashToUInt64((entry with { Path = default, Atime = default, LinkedTo = null }).Encode());

    private static TreePath Path(byte[] bytes) => TreePath.TryParse(bytes) ?? throw new FormatException("A bad path.");
}
