using System.Buffers.Binary;
using System.Security.Cryptography;

namespace NfsObjectGateway.Nfs.Exports;

/// <summary>Makes and checks file handles. Clients keep them for good, so the format can only gain versions.</summary>
/// <remarks>
/// Big-endian: version (4 bytes), the file's birth epoch (4), the inode of the export's directory (8), the file's
/// inode (8), and the first 16 bytes of an HMAC-SHA-256 of all that under the volume's key.
/// </remarks>
internal sealed class FileHandles(ReadOnlyMemory<byte> key)
{
    public const int Length = SignedLength + MacLength;

    private const int SignedLength = 24;
    private const int MacLength = 16;
    private const uint Version = 1;

    /// <summary>The latest handles by inode number, as an HMAC would be a tenth of the cost of a call.</summary>
    private readonly byte[]?[] recent = new byte[16 << 10][];

    public byte[] Make(InodeId export, FileId file)
    {
        Span<byte> signed = stackalloc byte[SignedLength];
        BinaryPrimitives.WriteUInt32BigEndian(signed, Version);
        BinaryPrimitives.WriteUInt32BigEndian(signed[4..], file.Birth);
        BinaryPrimitives.WriteInt64BigEndian(signed[8..], export.Value);
        BinaryPrimitives.WriteInt64BigEndian(signed[16..], file.Inode.Value);
        ref var slot = ref recent[(ulong)file.Inode.Value % (ulong)recent.Length];
        if (Volatile.Read(ref slot) is { } known && known.AsSpan().StartsWith(signed))
        {
            return known;
        }

        Span<byte> mac = stackalloc byte[HMACSHA256.HashSizeInBytes];
        HMACSHA256.HashData(key.Span, signed, mac);
        byte[] handle = [.. signed, .. mac[..MacLength]];
        Volatile.Write(ref slot, handle);
        return handle;
    }

    public NfsStatus Read(ReadOnlySpan<byte> handle, out InodeId export, out FileId file)
    {
        if (handle.Length != Length || BinaryPrimitives.ReadUInt32BigEndian(handle) != Version)
        {
            (export, file) = (default, default);
            return NfsStatus.BadHandle;
        }

        export = new(BinaryPrimitives.ReadInt64BigEndian(handle[8..]));
        var inode = new InodeId(BinaryPrimitives.ReadInt64BigEndian(handle[16..]));
        file = new(inode, BinaryPrimitives.ReadUInt32BigEndian(handle[4..]));

        // A handle of another volume fails here too, and stale is what makes its client recover.
        return CryptographicOperations.FixedTimeEquals(handle[SignedLength..], Make(export, file).AsSpan(SignedLength))
            ? NfsStatus.Ok
            : NfsStatus.Stale;
    }
}
