using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Transfer;

/// <summary>An entry, and the way to its data.</summary>
internal sealed record TreeItem(TreeEntry Entry)
{
    /// <summary>The most bytes in one block.</summary>
    public const int BlockSize = 1 << 20;

    private const int ReadTogether = 32;

    /// <summary>The ranges that are not holes, where the source knows them beforehand.</summary>
    public IReadOnlyList<(long Start, long End)> Ranges { get; init; } = [];

    /// <summary>The object that it stands for, if any.</summary>
    public PlainObject? Listed { get; init; }

    /// <summary>Gives the data in order. An <see cref="EntryException"/> costs only this entry.</summary>
    public Func<IAsyncEnumerable<DataBlock>> Read { get; init; } = AsyncEnumerable.Empty<DataBlock>;

    /// <summary>Cuts ranges into those of blocks.</summary>
    public static IEnumerable<(long Offset, int Length)> Blocks(IEnumerable<(long Start, long End)> ranges, int size)
    {
        foreach (var (start, end) in ranges)
        {
            for (var at = start; at < end; at += Math.Min(size, end - at))
            {
                yield return (at, (int)Math.Min(size, end - at));
            }
        }
    }

    /// <summary>Works on several items at once, and hands them on in order.</summary>
    public static async IAsyncEnumerable<T> PrepareAsync<TItem, T>(
        IAsyncEnumerable<TItem> items, Func<TItem, Task<T>> prepare)
    {
        await foreach (var page in items.Chunk(32 * ReadTogether))
        {
            await foreach (var prepared in Pipeline.Map(page, ReadTogether, prepare))
            {
                yield return prepared;
            }
        }
    }

    /// <summary>Reads a small file now, so that the wait for it overlaps that for others.</summary>
    public async Task<TreeItem> PreloadAsync()
    {
        if (Entry.Size is 0 or > BlockSize)
        {
            return this;
        }

        try
        {
            var blocks = await Read().Select(block => block with { Bytes = block.Bytes.ToArray() }).ToListAsync();
            return this with { Read = blocks.ToAsyncEnumerable };
        }
        catch (EntryException failure)
        {
            return this with { Read = () => throw failure };
        }
    }
}
