namespace NfsObjectGateway.Transfer;

/// <summary>Where an export goes. Entries come in order, each directory before what is in it.</summary>
internal interface ITreeWriter : IDisposable
{
    /// <summary>Whether an earlier export left this very entry. It is asked some way ahead of the writing.</summary>
    Task<bool> HoldsAsync(TreeEntry entry);

    /// <summary>Writes an entry, or begins to, and counts it or names its problem.</summary>
    Task WriteAsync(TreeItem item);

    /// <summary>On return, all is as durable as the destination makes it.</summary>
    Task FinishAsync();
}

internal static class TreeWriters
{
    public static async Task WriteAllAsync(this ITreeWriter writer, IAsyncEnumerable<TreeItem> items, Tally tally)
    {
        async Task<TreeItem?> PrepareAsync(TreeItem item)
        {
            if (await writer.HoldsAsync(item.Entry))
            {
                return null;
            }

            return item.Entry.HasData ? await item.PreloadAsync() : item;
        }

        await foreach (var item in TreeItem.PrepareAsync(items, PrepareAsync))
        {
            if (item is null)
            {
                tally.Unchanged();
            }
            else
            {
                await writer.WriteAsync(item);
            }
        }

        await writer.FinishAsync();
    }
}
