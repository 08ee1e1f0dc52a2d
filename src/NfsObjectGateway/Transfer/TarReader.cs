using System.Globalization;
using static NfsObjectGateway.Transfer.TarFormat;

namespace NfsObjectGateway.Transfer;

/// <summary>Reads a ustar, pax or GNU archive. An item's data is gone once the next item is asked for.</summary>
internal sealed class TarReader(Stream stream, Tally tally) : IDisposable
{
    private const int LongestExtension = 16 << 20;
    private const int MostRanges = 1 << 22;
    private const char GnuSparse = 'S';

    private readonly BufferedStream input = new(stream, TreeItem.BlockSize);
    private readonly byte[] buffer = new byte[TreeItem.BlockSize];
    private readonly Dictionary<string, string> globals = [];
    private long position;

    public IEnumerable<TreeItem> Walk()
    {
        while (Guarded(ReadHeaders) is var (header, records))
        {
            var length = Guarded(() => LengthOf(header, records));
            var ranges = header[TypeOffset] == GnuSparse ? Guarded(() => ReadGnuRanges(header)) : null;
            var end = position + length + PaddingAfter(length);
            if (Guarded(() => Describe(header, records, ranges, length)) is { } item)
            {
                yield return item;
            }

            while (position < end)
            {
                Take((int)Math.Min(buffer.Length, end - position));
            }
        }
    }

    public void Dispose() => input.Dispose();

    private static string Field(ReadOnlySpan<byte> field) => Text(field).Split('\0')[0];

    /// <summary>Octal digits, or GNU's two's complement after a set top bit.</summary>
    private static long Number(ReadOnlySpan<byte> field)
    {
        if (field[0] < 0x80)
        {
            return Field(field).Trim() is [_, ..] digits ? Convert.ToInt64(digits, 8) : 0;
        }

        var sign = field[0] == 0xff ? field[0] : (byte)0;
        return (long)new System.Numerics.BigInteger([sign, .. field[1..]], isBigEndian: true);
    }

    private static long Number(Dictionary<string, string> records, string key, ReadOnlySpan<byte> field) =>
        records.TryGetValue(key, out var text) ? long.Parse(text, CultureInfo.InvariantCulture) : Number(field);

    // Only these kinds have data, whatever size the others give.
    private static long LengthOf(byte[] header, Dictionary<string, string> records)
    {
        var length = header[TypeOffset] is >= (byte)'1' and <= (byte)'6' ? 0 : Number(records, "size", header[Size]);
        return length is >= 0 and < long.MaxValue / 2 ? length : throw new FormatException();
    }

    private static void AddRecords(Dictionary<string, string> records, string text)
    {
        for (var at = 0; at < text.Length;)
        {
            var space = text.IndexOf(' ', at);
            var end = at + int.Parse(text[at..space], NumberStyles.None, CultureInfo.InvariantCulture);
            var equals = text.IndexOf('=', space, end - space);
            records[text[(space + 1)..equals]] = text[(equals + 1)..(end - 1)];
            at = end;
        }
    }

    private static string NameOf(byte[] header, Dictionary<string, string> records)
    {
        var prefix = header.AsSpan(Magic).SequenceEqual(PosixMagic) ? Field(header[Prefix]) : "";
        return records.GetValueOrDefault("GNU.sparse.name")
            ?? records.GetValueOrDefault("path")
            ?? $"{prefix}/{Field(header[Name])}";
    }

    private static TreeEntry EntryOf(TreePath path, FileType type, byte[] header, Dictionary<string, string> records)
    {
        var mtime = records.TryGetValue("mtime", out var text)
            ? ParseTime(text)
            : Timestamp.From(Number(header[Mtime]), 0);
        var isDevice = type is FileType.BlockDevice or FileType.CharacterDevice;
        return new(path, type)
        {
            Mode = UnixModes.PermissionsOf((uint)Number(header[Mode])),
            Uid = checked((uint)Number(records, "uid", header[Uid])),
            Gid = checked((uint)Number(records, "gid", header[Gid])),
            Mtime = mtime,
            Atime = records.TryGetValue("atime", out text) ? ParseTime(text) : mtime,
            Device = isDevice ? new((uint)Number(header[Major]), (uint)Number(header[Minor])) : default,
            Attributes =
            [
                .. records.Where(record => record.Key.StartsWith(AttributePrefix, StringComparison.Ordinal)).Select(
                    record => new ExtendedAttribute(
                        Bytes(UnescapeKey(record.Key[AttributePrefix.Length..])), Bytes(record.Value))),
            ],
        };
    }

    /// <returns>Null at the archive's end.</returns>
    private (byte[] Header, Dictionary<string, string> Records)? ReadHeaders()
    {
        var records = new Dictionary<string, string>(globals);
        while (Take(BlockSize).ToArray() is var header && header.AsSpan().ContainsAnyExcept((byte)0))
        {
            if (Number(header[Checksum]) != Sum(header))
            {
                throw new FormatException();
            }

            switch ((char)header[TypeOffset])
            {
                case Pax:
                    AddRecords(records, ReadExtension(header));
                    break;
                case 'g':
                    var common = ReadExtension(header);
                    AddRecords(globals, common);
                    AddRecords(records, common);
                    break;
                case 'L' or 'K':
                    records[header[TypeOffset] == 'L' ? "path" : "linkpath"] = ReadExtension(header).TrimEnd('\0');
                    break;
                default:
                    return (header, records);
            }
        }

        // Only zeros follow the end. A header that was wiped out would otherwise pass for it.
        while (input.Read(buffer) is > 0 and var count)
        {
            if (buffer.AsSpan(0, count).ContainsAnyExcept((byte)0))
            {
                throw new FormatException();
            }
        }

        return null;
    }

    private string ReadExtension(byte[] header)
    {
        var length = Number(header[Size]) is >= 0 and <= LongestExtension and var size
            ? (int)size
            : throw new FormatException();
        var blocks = TreeItem.Blocks([(0, length + PaddingAfter(length))], buffer.Length);
        return string.Concat(blocks.Select(block => Text(Take(block.Length).Span)))[..length];
    }

    private TreeItem? Describe(
        byte[] header, Dictionary<string, string> records, List<(long Start, long End)>? ranges, long length)
    {
        var (name, flag) = (NameOf(header, records), (char)header[TypeOffset]);
        var link = Bytes(records.GetValueOrDefault("linkpath") ?? Field(header[LinkName]));
        var type = flag is '\0' or '7' or HardLink or GnuSparse
            ? FileType.Regular
            : Types.Keys.Cast<FileType?>().FirstOrDefault(known => Types[known!.Value] == flag);
        var (path, first) = (TreePath.TryParse(Bytes(name)), flag == HardLink ? TreePath.TryParse(link) : null);
        var isOldSparse = records.ContainsKey("GNU.sparse.size");
        if (path is null || (flag == HardLink && first is null) || type is null || isOldSparse)
        {
            var problem = type is null || isOldSparse
                ? "is of a kind that cannot be read"
                : "leads outside, or has a name that is too long";
            tally.Problem(TreePath.Show(Bytes(name.TrimStart('/'))), problem);
            return null;
        }

        var entry = EntryOf(path.Value, type.Value, header, records) with
        {
            LinkedTo = first,
            Target = type == FileType.SymbolicLink ? link : null,
        };
        return WithData(WithAcls(entry, records), header, records, ranges, length);
    }

    private TreeEntry WithAcls(TreeEntry entry, Dictionary<string, string> records)
    {
        try
        {
            return TarAcls.Apply(entry, records);
        }
        catch (FormatException failure)
        {
            tally.Problem(entry.Path, $"is open to its owner alone, as its ACL cannot be kept. {failure.Message}");
            return entry with { Mode = entry.Mode & ~Acl.GroupAndOtherBits };
        }
    }

    private TreeItem WithData(
        TreeEntry entry,
        byte[] header,
        Dictionary<string, string> records,
        List<(long Start, long End)>? ranges,
        long length)
    {
        const int GnuSizeOffset = 483;
        var (start, size) = (position, length);
        if (ranges is not null)
        {
            size = Number(header.AsSpan(GnuSizeOffset, 12));
        }
        else if (records.TryGetValue("GNU.sparse.realsize", out var realSize))
        {
            (size, ranges) = (long.Parse(realSize, CultureInfo.InvariantCulture), ReadPaxRanges());
        }

        ranges ??= [(0, length)];
        if (ranges.Exists(range => range.Start < 0 || range.End < range.Start || range.End > size)
            || ranges.Sum(range => range.End - range.Start) != length - (position - start))
        {
            throw new FormatException();
        }

        var blocks = TreeItem.Blocks(ranges, buffer.Length)
            .Select(block => new DataBlock(block.Offset, Take(block.Length)));
        return new(entry with { Size = size }) { Read = blocks.ToAsyncEnumerable };
    }

    private List<(long Start, long End)> ReadPaxRanges()
    {
        long NextNumber()
        {
            var number = 0L;
            while (Take(1).Span[0] is not (byte)'\n' and var digit)
            {
                var value = char.IsAsciiDigit((char)digit) ? digit - '0' : throw new FormatException();
                number = checked((number * 10) + value);
            }

            return number;
        }

        var ranges = new List<(long, long)>();
        for (var count = NextNumber(); ranges.Count < count;)
        {
            var start = ranges.Count < MostRanges ? NextNumber() : throw new FormatException();
            ranges.Add((start, checked(start + NextNumber())));
        }

        Take(PaddingAfter(position));
        return ranges;
    }

    // Pairs of offset and length, and then a flag for a further block of them.
    private List<(long Start, long End)> ReadGnuRanges(byte[] header)
    {
        const int FirstPairsOffset = 386, PairsInHeader = 4, PairsInBlock = 21, Digits = 12;
        var ranges = new List<(long, long)>();
        var (pairs, count) = (header[FirstPairsOffset..], PairsInHeader);
        while (true)
        {
            foreach (var pair in pairs.Chunk(2 * Digits).Take(count).TakeWhile(pair => pair[0] != 0))
            {
                var start = ranges.Count < MostRanges ? Number(pair.AsSpan(..Digits)) : throw new FormatException();
                ranges.Add((start, checked(start + Number(pair.AsSpan(Digits..)))));
            }

            if (pairs[count * 2 * Digits] == 0)
            {
                return ranges;
            }

            (pairs, count) = (Take(BlockSize).ToArray(), PairsInBlock);
        }
    }

    private ReadOnlyMemory<byte> Take(int length)
    {
        if (input.ReadAtLeast(buffer.AsSpan(0, length), length, throwOnEndOfStream: false) < length)
        {
            throw position == 0 ? NoArchive() : new CommandException("The archive is cut short.");
        }

        position += length;
        return buffer.AsMemory(0, length);
    }

    private T Guarded<T>(Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception failure) when (failure is FormatException or OverflowException or ArgumentException)
        {
            throw position <= BlockSize ? NoArchive() : new($"The archive is damaged before its byte {position:N0}.");
        }
    }

    private static CommandException NoArchive() =>
        new("The input is no tar archive. If it is compressed, pipe it through zcat, xzcat or zstdcat.");
}
