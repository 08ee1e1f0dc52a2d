using System.Text;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Transfer;

/// <summary>Writes a tree as plain objects, one for each name. A directory's key ends in a slash.</summary>
internal sealed class ObjectWriter(S3Options options, Tally tally, CancellationToken cancellation) : ITreeWriter
{
    private const int PartSize = 8 << 20;
    private const int MostParts = 10_000;
    private const long LargestPart = 1 << 30;
    private const int LongestKey = 1024;
    private const int ObjectsAtOnce = 64;
    private const long BytesAtOnce = 128 << 20;

    private readonly PlainObjects objects = new(options);
    private readonly Queue<(Task Upload, long Bytes)> uploads = [];

    public async Task<bool> HoldsAsync(TreeEntry entry) => KeyOf(entry) is { } key
        && (await objects.HeadersAsync(key, cancellation))?.GetValueOrDefault(ObjectHeaders.Version)
            == ObjectHeaders.VersionOf(entry);

    public async Task WriteAsync(TreeItem item)
    {
        var entry = item.Entry;
        if (entry.Path.IsTop && options.Prefix.Length == 0)
        {
            return;
        }

        try
        {
            var key = KeyOf(entry) ?? throw new EntryException("has a path that is too long for a key");
            if (entry.Size > PartSize)
            {
                await PutInPartsAsync(key, item);
                tally.Done();
                return;
            }

            var content = entry.Target ?? await Parts(item, PartSize).SingleOrDefaultAsync() ?? [];
            await StartAsync(() => PutAsync(key, content, HeadersOf(item)), content.Length);
        }
        catch (EntryException failure)
        {
            tally.Problem(entry.Path, failure.Message);
        }
    }

    public async Task FinishAsync()
    {
        while (uploads.TryDequeue(out var oldest))
        {
            await oldest.Upload;
        }
    }

    public void Dispose() => objects.Dispose();

    /// <summary>The file's bytes in parts of one size, with zeros for its holes.</summary>
    private static async IAsyncEnumerable<byte[]> Parts(TreeItem item, int partSize)
    {
        await using var blocks = item.Read().GetAsyncEnumerator();
        var (offset, bytes) = await blocks.MoveNextAsync() ? blocks.Current : default;
        foreach (var (start, length) in TreeItem.Blocks([(0, item.Entry.Size)], partSize))
        {
            var part = new byte[length];
            while (!bytes.IsEmpty && offset < start + length)
            {
                var taken = (int)Math.Min(bytes.Length, start + length - offset);
                bytes[..taken].CopyTo(part.AsMemory((int)(offset - start)));
                offset += taken;
                bytes = bytes[taken..];
                if (bytes.IsEmpty && await blocks.MoveNextAsync())
                {
                    (offset, bytes) = blocks.Current;
                }
            }

            yield return part;
        }
    }

    private string? KeyOf(TreeEntry entry)
    {
        var slash = entry is { Type: FileType.Directory, Path.IsTop: false } ? "/" : "";
        var key = ObjectKeys.Of(entry.Path) + slash;
        var whole = $"{options.Prefix}/{key}".TrimStart('/');
        return Encoding.UTF8.GetByteCount(whole) is > 0 and <= LongestKey ? key : null;
    }

    private Dictionary<string, string> HeadersOf(TreeItem item)
    {
        var isSparse = item.Ranges.Sum(range => range.End - range.Start) < item.Entry.Size;
        var entry = item.Entry;
        while (true)
        {
            try
            {
                return ObjectHeaders.Of(entry, isSparse);
            }
            catch (EntryException tooMany) when (entry.Attributes.Count > 0)
            {
                tally.Problem(entry.Path, $"{tooMany.Message}, and is without the attributes");
                entry = entry with { Attributes = [] };
            }
            catch (EntryException tooMany) when (entry.Acls is not null)
            {
                tally.Problem(entry.Path, $"{tooMany.Message}, and has a narrower mode in place of its ACL");
                entry = entry.WithoutAcls();
            }
        }
    }

    private async Task PutAsync(string key, byte[] content, Dictionary<string, string> headers)
    {
        await objects.PutAsync(key, content, headers, cancellation);
        tally.Moved(content.Length);
        tally.Done();
    }

    private async Task PutInPartsAsync(string key, TreeItem item)
    {
        var partSize = Math.Max(PartSize, (item.Entry.Size / MostParts) + 1);
        if (partSize > LargestPart)
        {
            throw new EntryException("is too large for an object");
        }

        async Task SendPartsAsync(Func<int, ArraySegment<byte>, Task> send)
        {
            try
            {
                await foreach (var (index, part) in Parts(item, (int)partSize).Index())
                {
                    await StartAsync(() => send(index + 1, part), part.Length);
                    tally.Moved(part.Length);
                }
            }
            finally
            {
                await FinishAsync();
            }
        }

        await objects.PutInPartsAsync(key, HeadersOf(item), SendPartsAsync, cancellation);
    }

    private async Task StartAsync(Func<Task> upload, long bytes)
    {
        while (uploads.Count >= ObjectsAtOnce || (uploads.Count > 1 && uploads.Sum(one => one.Bytes) > BytesAtOnce))
        {
            await uploads.Dequeue().Upload;
        }

        uploads.Enqueue((upload(), bytes));
    }
}
