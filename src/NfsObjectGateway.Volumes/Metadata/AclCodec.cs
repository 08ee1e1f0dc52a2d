using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>A file's ACLs as bytes: each in the form of Linux's extended attribute, if it is there.</summary>
internal static class AclCodec
{
    public static byte[] Encode(this FileAcls acls) => Binary.Encode(writer =>
    {
        writer.OptionalBytes(acls.Access?.Encode());
        writer.OptionalBytes(acls.Default?.Encode());
    });

    /// <exception cref="DamageException">They are no ACLs.</exception>
    public static FileAcls? Decode(byte[]? encoded) => encoded is null
        ? null
        : Binary.Decode(encoded, "An ACL", reader => FileAcls.Of(ReadOne(reader), ReadOne(reader)));

    private static Acl? ReadOne(BinaryReader reader) => reader.OptionalBytes() is { } value ? Acl.Decode(value) : null;
}
