using System.Buffers.Binary;
using System.IO.Hashing;
using System.Security.Cryptography;
using System.Text;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>Binds the frames of one object to their volume, key and position, by checksum or by cipher.</summary>
internal abstract class Seal : IDisposable
{
    /// <summary>The bytes that follow a sealed frame's content.</summary>
    public abstract int Overhead { get; }

    public static Seal For(Guid volume, byte[]? dataKey, string key)
    {
        byte[] context = [.. volume.ToByteArray(bigEndian: true), .. Encoding.UTF8.GetBytes(key)];
        return dataKey is null ? new Checksum(context) : new Cipher(dataKey, context);
    }

    /// <summary>Seals in place a block that ends with room for the overhead.</summary>
    public abstract void Close(Span<byte> block, int position);

    /// <summary>Verifies a block and leaves its content in place.</summary>
    public abstract bool TryOpen(Span<byte> block, int position);

    public abstract void Dispose();

    private sealed class Checksum(byte[] context) : Seal
    {
        private readonly long seed = (long)XxHash3.HashToUInt64(context);

        public override int Overhead => sizeof(ulong);

        public override void Close(Span<byte> block, int position) =>
            BinaryPrimitives.WriteUInt64LittleEndian(block[^Overhead..], Hash(block, position));

        public override bool TryOpen(Span<byte> block, int position) =>
            BinaryPrimitives.ReadUInt64LittleEndian(block[^Overhead..]) == Hash(block, position);

        public override void Dispose()
        {
        }

        private ulong Hash(Span<byte> block, int position) => XxHash3.HashToUInt64(block[..^Overhead], seed + position);
    }

    // Each object has a key of its own and each frame a random nonce. So no counter has to survive a crash or a
    // restore, and one key seals only a few hundred frames.
    private sealed class Cipher(byte[] dataKey, byte[] context) : Seal
    {
        private const int NonceSize = 12;
        private const int TagSize = 16;

        private readonly AesGcm aes = new(HKDF.Expand(HashAlgorithmName.SHA256, dataKey, 32, context), TagSize);

        public override int Overhead => NonceSize + TagSize;

        public override void Close(Span<byte> block, int position)
        {
            var content = block[..^Overhead];
            var nonce = block[^Overhead..^TagSize];
            Span<byte> bound = stackalloc byte[sizeof(int)];
            BinaryPrimitives.WriteInt32LittleEndian(bound, position);
            RandomNumberGenerator.Fill(nonce);
            aes.Encrypt(nonce, content, content, block[^TagSize..], bound);
        }

        public override bool TryOpen(Span<byte> block, int position)
        {
            var content = block[..^Overhead];
            Span<byte> bound = stackalloc byte[sizeof(int)];
            BinaryPrimitives.WriteInt32LittleEndian(bound, position);
            try
            {
                aes.Decrypt(block[^Overhead..^TagSize], content, block[^TagSize..], content, bound);
                return true;
            }
            catch (AuthenticationTagMismatchException)
            {
                return false;
            }
        }

        public override void Dispose() => aes.Dispose();
    }
}
