using System.Security.Cryptography;
using System.Text;

namespace NfsObjectGateway.Nfs.State;

/// <summary>Clients name things with arbitrary bytes. One character for each byte makes them keys.</summary>
internal static class Opaque
{
    public const int MostBytes = 1024;

    private const int ShortBytes = 128;

    public static string Text(ReadOnlyMemory<byte> bytes) => Encoding.Latin1.GetString(bytes.Span);

    /// <summary>The same, but a long name ends in its hash, which bounds the memory of each open and lock.</summary>
    public static string ShortText(ReadOnlyMemory<byte> bytes) => bytes.Length < ShortBytes
        ? Text(bytes)
        : Text(bytes[..(ShortBytes - SHA256.HashSizeInBytes)]) + Text(SHA256.HashData(bytes.Span));

    public static byte[] Bytes(string text) => Encoding.Latin1.GetBytes(text);
}
