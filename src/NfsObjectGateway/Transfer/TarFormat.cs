using System.Globalization;
using System.Text;

namespace NfsObjectGateway.Transfer;

/// <summary>The blocks and pax records of a tar archive, with GNU's sparse files and <c>SCHILY.xattr</c>.</summary>
/// <remarks>
/// System.Formats.Tar has neither names that are not UTF-8 nor sparse files. Text here is Latin-1, in which each
/// character stands for one byte.
/// </remarks>
internal static class TarFormat
{
    public const int BlockSize = 512;
    public const int TypeOffset = 156;
    public const string AttributePrefix = "SCHILY.xattr.user.";

    public const char HardLink = '1';
    public const char Pax = 'x';

    public static readonly Range Name = 0..100;
    public static readonly Range Mode = 100..108;
    public static readonly Range Uid = 108..116;
    public static readonly Range Gid = 116..124;
    public static readonly Range Size = 124..136;
    public static readonly Range Mtime = 136..148;
    public static readonly Range Checksum = 148..156;
    public static readonly Range LinkName = 157..257;
    public static readonly Range Magic = 257..265;
    public static readonly Range Major = 329..337;
    public static readonly Range Minor = 337..345;
    public static readonly Range Prefix = 345..500;

    private const decimal Billion = 1_000_000_000;

    public static IReadOnlyDictionary<FileType, char> Types { get; } = new Dictionary<FileType, char>
    {
        [FileType.Regular] = '0',
        [FileType.SymbolicLink] = '2',
        [FileType.CharacterDevice] = '3',
        [FileType.BlockDevice] = '4',
        [FileType.Directory] = '5',
        [FileType.Fifo] = '6',
    };

    public static ReadOnlySpan<byte> PosixMagic => "ustar\000"u8;

    public static int PaddingAfter(long length) => (int)(-length & (BlockSize - 1));

    public static string Text(ReadOnlySpan<byte> bytes) => Encoding.Latin1.GetString(bytes);

    public static byte[] Bytes(string text) => Encoding.Latin1.GetBytes(text);

    /// <summary>The sum of a header's bytes, with those of its checksum taken as spaces.</summary>
    public static int Sum(byte[] header) =>
        header.Sum(one => one) - header[Checksum].Sum(one => one) + (header[Checksum].Length * ' ');

    public static string ShowTime(Timestamp time) => (time.Value / Billion).ToString(CultureInfo.InvariantCulture);

    public static Timestamp ParseTime(string text) =>
        new(long.CreateSaturating(decimal.Parse(text, CultureInfo.InvariantCulture) * Billion));

    public static string EscapeKey(string key) => key.Replace("%", "%25").Replace("=", "%3D");

    public static string UnescapeKey(string key) => key.Replace("%3D", "=").Replace("%25", "%");
}
