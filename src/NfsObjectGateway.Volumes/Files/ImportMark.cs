using System.IO.Hashing;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>What an import leaves on a file, so that the next can tell who has changed what since.</summary>
/// <remarks>It is stored as an extended attribute whose name no client can use or list.</remarks>
/// <param name="Version">Of the source's file.</param>
/// <param name="State">Of the volume's file.</param>
internal sealed record ImportMark(long Version, long State)
{
    private static readonly byte[] Name = "\0import"u8.ToArray();

    public static ImportMark? Of(Tables tables, Inode file) =>
        tables.ExtendedAttributes.Find(file.Id, Name) is { } bytes
            ? Binary.Decode(bytes, "An import's mark", reader => new ImportMark(reader.Number(), reader.Number()))
            : null;

    public static Change Put(Inode file, long version) =>
        new SetExtendedAttribute(file.Id, Name, Binary.Encode(writer => writer.Numbers(version, StateOf(file))));

    /// <summary>Whether no client has changed the file since it was marked.</summary>
    public bool Fits(Inode file) => State == StateOf(file);

    // A directory's ctime moves with each name in it.
    private static long StateOf(Inode file) => file.IsDirectory
        ? (long)XxHash3.HashToUInt64(Binary.Encode(writer => writer.Numbers((long)file.Mode, file.Uid, file.Gid)))
        : file.Ctime.Value;
}
