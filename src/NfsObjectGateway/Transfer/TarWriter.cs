using System.Text;
using static NfsObjectGateway.Transfer.TarFormat;

namespace NfsObjectGateway.Transfer;

/// <summary>Writes a tree as a pax archive.</summary>
internal sealed class TarWriter(Stream stream, Tally tally) : ITreeWriter
{
    private static readonly byte[] Zeros = new byte[2 * BlockSize];

    private readonly BufferedStream output = new(stream, TreeItem.BlockSize);

    public Task<bool> HoldsAsync(TreeEntry entry) => Task.FromResult(false);

    public async Task WriteAsync(TreeItem item)
    {
        var entry = item.Entry;
        if (!Types.TryGetValue(entry.Type, out var type))
        {
            tally.Problem(entry.Path, "is a socket, which an archive cannot hold");
            return;
        }

        var dataLength = entry.HasData ? item.Ranges.Sum(range => range.End - range.Start) : 0;
        var map = entry.HasData && dataLength < entry.Size ? SparseMap(item) : [];
        WriteHeaders(entry, entry.LinkedTo is null ? type : HardLink, map.Length + dataLength, map.Length > 0);
        output.Write(map);
        if (dataLength > 0)
        {
            await WriteDataAsync(item);
            output.Write(Zeros, 0, PaddingAfter(dataLength));
        }

        tally.Done();
    }

    public Task FinishAsync()
    {
        output.Write(Zeros);
        return output.FlushAsync();
    }

    public void Dispose() => output.Dispose();

    // The last range is empty and lies at the end, which is how GNU tar learns of a hole there.
    private static byte[] SparseMap(TreeItem item)
    {
        var ranges = item.Ranges.Append((Start: item.Entry.Size, End: item.Entry.Size)).ToList();
        var text = $"{ranges.Count}\n" + string.Concat(ranges.Select(one => $"{one.Start}\n{one.End - one.Start}\n"));
        return [.. Bytes(text), .. new byte[PaddingAfter(text.Length)]];
    }

    private static string Record(string key, object value)
    {
        // A record's length counts its own digits.
        var rest = $" {key}={value}\n";
        var length = rest.Length + $"{rest.Length}".Length;
        return $"{rest.Length + $"{length}".Length}{rest}";
    }

    private static void PutText(Span<byte> field, string text) =>
        Bytes(text[..Math.Min(text.Length, field.Length)]).CopyTo(field);

    /// <summary>A number that does not fit becomes zero, and a pax record has it.</summary>
    private static void PutNumber(Span<byte> field, long number)
    {
        var digits = Convert.ToString(number, 8);
        PutText(field, (digits.Length < field.Length ? digits : "").PadLeft(field.Length - 1, '0'));
    }

    private void WriteHeaders(TreeEntry entry, char type, long length, bool isSparse)
    {
        var slash = entry is { Type: FileType.Directory, Path.IsTop: false } ? "/" : "";
        var name = $"./{Text(entry.Path.ToArray())}{slash}";
        var link = entry.LinkedTo is { } first ? "./" + Text(first.ToArray()) : Text(entry.Target);
        var records = new StringBuilder();
        if (!System.Text.Unicode.Utf8.IsValid(Bytes($"{name} {link}")))
        {
            records.Append(Record("hdrcharset", "BINARY"));
        }

        records.Append(isSparse
            ? Record("GNU.sparse.major", 1) + Record("GNU.sparse.minor", 0) + Record("GNU.sparse.name", name)
                + Record("GNU.sparse.realsize", entry.Size)
            : Record("path", name));
        records.Append(link.Length > 0 ? Record("linkpath", link) : "")
            .Append(Record("uid", entry.Uid) + Record("gid", entry.Gid))
            .Append(Record("mtime", ShowTime(entry.Mtime)) + Record("atime", ShowTime(entry.Atime)))
            .Append(length >= 1L << 33 ? Record("size", length) : "");
        foreach (var (key, value) in entry.Attributes)
        {
            records.Append(Record(AttributePrefix + EscapeKey(Text(key)), Text(value)));
        }

        foreach (var (key, value) in TarAcls.Records(entry))
        {
            records.Append(Record(key, value));
        }

        WriteHeader(new TreeEntry(default, FileType.Regular), Pax, "./PaxHeader", "", records.Length);
        output.Write(Bytes(records.ToString()));
        output.Write(Zeros, 0, PaddingAfter(records.Length));

        // A reader that knows no sparse files must not take the map and the data for the file.
        WriteHeader(entry, type, isSparse ? $"./GNUSparseFile.0/{Text(entry.Path.Name)}" : name, link, length);
    }

    private void WriteHeader(TreeEntry entry, char type, string name, string link, long length)
    {
        var header = new byte[BlockSize];
        PutText(header.AsSpan(Name), name);
        PutNumber(header.AsSpan(Mode), (long)entry.Mode);
        PutNumber(header.AsSpan(Uid), entry.Uid);
        PutNumber(header.AsSpan(Gid), entry.Gid);
        PutNumber(header.AsSpan(Size), length);
        PutNumber(header.AsSpan(Mtime), entry.Mtime.Seconds);
        header[TypeOffset] = (byte)type;
        PutText(header.AsSpan(LinkName), link);
        PosixMagic.CopyTo(header.AsSpan(Magic));
        PutNumber(header.AsSpan(Major), entry.Device.Major);
        PutNumber(header.AsSpan(Minor), entry.Device.Minor);
        PutNumber(header.AsSpan(Checksum), Sum(header));
        output.Write(header);
    }

    private async Task WriteDataAsync(TreeItem item)
    {
        try
        {
            await foreach (var block in item.Read())
            {
                output.Write(block.Bytes.Span);
                tally.Moved(block.Bytes.Length);
            }
        }
        catch (EntryException failure)
        {
            // Its header is out already, and filling up with zeros would pass them off as the file.
            throw new CommandException(
                $"{item.Entry.Path} {failure.Message}. The archive ends there. Export to a directory to get the rest.");
        }
    }
}
