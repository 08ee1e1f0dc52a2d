using System.IO.Hashing;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>What an import leaves on a file, so that the next can tell who has changed what since.</summary>
/// <remarks>It is stored as an extended attribute whose name no client can use or list.</remarks>
/// <param name="Version">Of the source's file.</param>
/// <param name="Digest">Of its data, where the source has no stamp.</param>
/// <param name="Place">A hash of the file's first path.</param>
/// <param name="State">Of the volume's file.</param>
internal sealed record ImportMark(long Version, long Digest, long Place, long State)
{
    private static readonly byte[] Name = "\0import"u8.ToArray();

    public static ImportMark? Of(Tables tables, Inode file) =>
        tables.ExtendedAttributes.Find(file.Id, Name) is { } bytes
            ? Binary.Decode(bytes, "An import's mark", Read)
            : null;

    public static ImportMark For(TreeEntry entry) => new(entry.Version(), entry.Digest ?? 0, PlaceOf(entry.Path), 0);

    /// <summary>Records that an import gave a file one more name.</summary>
    public static Change PutLink(Inode file, TreePath path) => new SetExtendedAttribute(file.Id, LinkName(path), []);

    /// <summary>Marks a file as it is now.</summary>
    public Change Put(Inode file) => new SetExtendedAttribute(
        file.Id, Name, Binary.Encode(writer => writer.Numbers(Version, Digest, Place, StateOf(file))));

    /// <summary>Whether no client has changed the file since it was marked.</summary>
    public bool Fits(Inode file) => State == StateOf(file);

    /// <summary>Whether an import gave the file this path. Moving a directory above it changes nothing else.</summary>
    public bool WasPutAt(Tables tables, Inode file, TreePath path) =>
        Place == PlaceOf(path) || tables.ExtendedAttributes.Find(file.Id, LinkName(path)) is not null;

    public bool IsOf(TreeEntry entry) => Version == entry.Version() && Digest == (entry.Digest ?? Digest);

    private static ImportMark Read(BinaryReader reader) =>
        new(reader.Number(), reader.Number(), reader.Number(), reader.Number());

    private static long PlaceOf(TreePath path) => (long)XxHash3.HashToUInt64(path.ToArray());

    private static byte[] LinkName(TreePath path) => [.. Name, .. XxHash3.Hash(path.ToArray())];

    // A directory's ctime moves with each name in it.
    private static long StateOf(Inode file)
    {
        if (!file.IsDirectory)
        {
            return file.Ctime.Value;
        }

        var owners = Binary.Encode(writer => writer.Numbers((long)file.Mode, file.Uid, file.Gid));
        return (long)XxHash3.HashToUInt64([.. owners, .. file.Acls?.Encode() ?? []]);
    }
}
