using System.IO.Hashing;
using System.Text;
using NfsObjectGateway.Control;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Transfer;

/// <summary>Reads a tree out of the plain objects under a prefix, which it never changes.</summary>
internal sealed class ObjectTree(S3Options options, ObjectMapping mapping, Tally tally, CancellationToken cancellation)
    : IDisposable
{
    private const int RangeSize = 4 << 20;
    private const int RangesAtOnce = 16;
    private const int HoleSize = 4096;
    private const UnixFileMode FileMode = (UnixFileMode)0b110_100_100;
    private const UnixFileMode DirectoryMode = (UnixFileMode)0b111_101_101;

    private readonly PlainObjects objects = new(options);

    public async IAsyncEnumerable<TreeItem> WalkAsync()
    {
        // A file's first name need not come first among the keys.
        var furtherNames = new List<TreeItem>();
        await foreach (var item in TreeItem.PrepareAsync(objects.ListAsync(cancellation), TryDescribeAsync))
        {
            if (item?.Entry.LinkedTo is not null)
            {
                furtherNames.Add(item);
            }
            else if (item is not null)
            {
                yield return item;
            }
        }

        foreach (var item in furtherNames)
        {
            yield return item;
        }
    }

    public void Dispose() => objects.Dispose();

    private static IEnumerable<DataBlock> WithoutZeros(DataBlock block)
    {
        bool HasData(int at) =>
            block.Bytes.Span[at..Math.Min(at + HoleSize, block.Bytes.Length)].ContainsAnyExcept((byte)0);

        for (var start = 0; start < block.Bytes.Length; start += HoleSize)
        {
            var end = start;
            while (end < block.Bytes.Length && HasData(end))
            {
                end += HoleSize;
            }

            if (end > start)
            {
                yield return new(block.Offset + start, block.Bytes[start..Math.Min(end, block.Bytes.Length)]);
                start = end;
            }
        }
    }

    private async Task<TreeItem?> TryDescribeAsync(PlainObject item)
    {
        try
        {
            var headers = mapping.ReadsHeaders ? await objects.HeadersAsync(item.Key, cancellation) : [];
            var described = await DescribeAsync(item, headers ?? throw new EntryException("has just been deleted"));
            return described with { Listed = item };
        }
        catch (EntryException failure)
        {
            tally.Problem(TreePath.Show(Encoding.UTF8.GetBytes(item.Key)), failure.Message);
            return null;
        }
    }

    private async Task<TreeItem> DescribeAsync(PlainObject item, Dictionary<string, string> headers)
    {
        var isFolder = item.Size == 0 && (item.Key is "" or [_, .., '/']);
        var key = isFolder && item.Key.Length > 0 ? item.Key[..^1] : item.Key;
        var isExported = headers.ContainsKey(ObjectHeaders.Version);
        if (ObjectKeys.PathOf(key, isExported) is not { } path || (path.IsTop && !isFolder))
        {
            throw new EntryException("cannot be a path: a name in it is empty, a dot, two dots or over 255 bytes");
        }

        var plain = new TreeEntry(path, isFolder ? FileType.Directory : FileType.Regular)
        {
            Mode = isFolder ? DirectoryMode : FileMode,
            Uid = mapping.Uid,
            Gid = mapping.Gid,
            Mtime = Timestamp.From(item.Modified),
            Stamp = (long)XxHash3.HashToUInt64(Encoding.UTF8.GetBytes(item.ETag)),
        };
        var entry = ObjectHeaders.Apply(plain, headers);
        if (entry.LinkedTo is { } first && !await IsFirstNameAsync(first, headers))
        {
            entry = entry with { LinkedTo = null };
        }

        if (entry.Type == FileType.Regular)
        {
            var isSparse = headers.ContainsKey(ObjectHeaders.Sparse);
            return new(entry with { Size = item.Size }) { Read = () => ReadAsync(item, isSparse) };
        }

        // Only a symbolic link has content, which is its text.
        var longest = entry.Type == FileType.SymbolicLink ? FileLimits.SymbolicLinkLength : 0;
        if (item.Size > longest)
        {
            throw new EntryException("has content that its type in file-permissions cannot hold");
        }

        return new(item.Size == 0 ? entry : entry with { Target = await ReadAsync(item, 0, (int)item.Size) });
    }

    // The path starts at the top of the export, and this import may begin elsewhere, or that object be another by now.
    private async Task<bool> IsFirstNameAsync(TreePath first, Dictionary<string, string> headers) =>
        await objects.HeadersAsync(ObjectKeys.Of(first), cancellation) is { } theirs
        && ObjectHeaders.IsFirstNameOf(theirs, headers);

    private async IAsyncEnumerable<DataBlock> ReadAsync(PlainObject item, bool isSparse)
    {
        var ranges = Pipeline.Map(
            TreeItem.Blocks([(0, item.Size)], RangeSize),
            RangesAtOnce,
            async range => (range.Offset, Bytes: await ReadAsync(item, range.Offset, range.Length)));
        await foreach (var (start, bytes) in ranges)
        {
            var blocks = TreeItem.Blocks([(0, bytes.Length)], TreeItem.BlockSize)
                .Select(part => new DataBlock(start + part.Offset, bytes.AsMemory((int)part.Offset, part.Length)));
            foreach (var block in isSparse ? blocks.SelectMany(WithoutZeros) : blocks)
            {
                yield return block;
            }
        }
    }

    private async Task<byte[]> ReadAsync(PlainObject item, long offset, int length)
    {
        var bytes = GC.AllocateUninitializedArray<byte>(length);
        return await objects.ReadAsync(item, offset, bytes, cancellation) is { } problem
            ? throw new EntryException($"{problem}, and is left out")
            : bytes;
    }
}
