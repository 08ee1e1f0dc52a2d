using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Transfer;

/// <summary>Sends a tree to the running gateway in batches, each in the bucket before the next begins.</summary>
/// <param name="top">Where in the volume the tree goes.</param>
internal sealed class TreeSender(
    Config config, TreePath top, bool overwrites, Tally tally, CancellationToken cancellation)
{
    // An interruption costs about this much at most, or one file.
    private const long BatchBytes = 1L << 30;

    private readonly List<TreeItem> directories = [];

    /// <summary>For a source whose files can be read in any order, and so need not be read at all.</summary>
    public async Task SendChangedAsync(IAsyncEnumerable<TreeItem> items)
    {
        await foreach (var page in items.Select(Placed).Chunk(ImportRequest.MostEntries))
        {
            var wanted = new List<TreeItem>();
            await ExchangeAsync(ImportStep.Ask, page.ToAsyncEnumerable(), (item, outcome) =>
            {
                // What else may stand in an entry's way can change with the entries before it.
                if (outcome is ImportOutcome.Unchanged or ImportOutcome.Conflict && item.Entry.LinkedTo is null)
                {
                    Count(item, outcome);
                }
                else
                {
                    wanted.Add(item);
                }
            });
            var loaded = TreeItem.PrepareAsync(
                wanted.ToAsyncEnumerable(), item => item.Entry.HasData ? item.PreloadAsync() : Task.FromResult(item));
            await ExchangeAsync(ImportStep.Put, loaded, Count);
        }

        await FinishAsync();
    }

    /// <summary>For a source that goes by only once.</summary>
    public async Task SendAllAsync(IAsyncEnumerable<TreeItem> items)
    {
        await ExchangeAsync(ImportStep.Put, items.Select(Placed), Count);
        await FinishAsync();
    }

    private TreeItem Placed(TreeItem item)
    {
        var entry = item.Entry.Below(top);
        if (entry.Type == FileType.Directory)
        {
            directories.Add(new(entry with { Attributes = [] }));
        }

        return item with { Entry = entry };
    }

    // Even an empty batch is answered only once all is in the bucket.
    private Task FinishAsync() => directories.Count > 0
        ? ExchangeAsync(ImportStep.SetTimes, directories.ToAsyncEnumerable(), (_, _) => { })
        : CallAsync(ImportStep.SetTimes, _ => Task.CompletedTask);

    private void Count(TreeItem item, ImportOutcome outcome) => tally.Count(item.Entry.Path, outcome);

    private async Task ExchangeAsync(
        ImportStep step, IAsyncEnumerable<TreeItem> items, Action<TreeItem, ImportOutcome> answered)
    {
        await using var rest = items.GetAsyncEnumerator(cancellation);
        for (var hasMore = await rest.MoveNextAsync(); hasMore;)
        {
            var sent = new List<TreeItem>();
            var outcomes = await CallAsync(step, async stream =>
            {
                var (bytes, entryBytes) = (0L, 0L);
                while (hasMore && sent.Count < ImportRequest.MostEntries
                    && entryBytes < ImportRequest.MostEntryBytes && bytes < BatchBytes)
                {
                    var item = rest.Current;
                    if (await TrySendAsync(stream, item, withData: step == ImportStep.Put))
                    {
                        sent.Add(step == ImportStep.Put ? new(item.Entry) : item);
                        bytes += step == ImportStep.Put ? item.Entry.Size : 0;
                        entryBytes += item.Entry.Encode().Length;
                    }

                    hasMore = await rest.MoveNextAsync();
                }
            });
            foreach (var (item, outcome) in sent.Zip(outcomes))
            {
                answered(item, outcome);
            }
        }
    }

    private async Task<bool> TrySendAsync(ImportStream stream, TreeItem item, bool withData)
    {
        var hasBegun = false;
        try
        {
            await stream.SendAsync(item.Entry);
            hasBegun = true;
            var blocks = withData && item.Entry.HasData ? item.Read() : AsyncEnumerable.Empty<DataBlock>();
            await foreach (var block in blocks)
            {
                await stream.SendAsync(ImportStream.Kind.Data, block);
                tally.Moved(block.Bytes.Length);
            }
        }
        catch (EntryException failure)
        {
            tally.Problem($"/{item.Entry.Path}", failure.Message);
            await (hasBegun ? stream.SendAsync(ImportStream.Kind.Withdrawal) : default);
        }

        return hasBegun;
    }

    private Task<List<ImportOutcome>> CallAsync(ImportStep step, Func<ImportStream, Task> send)
    {
        async Task SendAsync(Stream socket)
        {
            var buffered = new BufferedStream(socket, 64 << 10);
            var stream = new ImportStream(buffered, cancellation);
            await send(stream);
            await stream.SendAsync(ImportStream.Kind.End);
            await buffered.FlushAsync(cancellation);
        }

        return ControlClient.CallAsync(
            config, ControlCommands.Import, new(step, overwrites), sendMore: SendAsync, cancellation: cancellation);
    }
}
