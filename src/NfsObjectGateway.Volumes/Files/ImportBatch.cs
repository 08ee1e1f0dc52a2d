using System.IO.Hashing;
using NfsObjectGateway.Volumes.Data;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Entries that go into the volume together: first all their data, and then their names.</summary>
/// <remarks>
/// So small files share chunks, and no crash or client ever meets part of a file. One caller at a time.
/// </remarks>
internal sealed class ImportBatch(FileSystem files, Flusher flusher, Importer importer) : IDisposable
{
    private readonly List<Item> items = [];
    private readonly HashSet<TreePath> paths = [];

    /// <summary>Tells what would become of an entry now.</summary>
    public ImportOutcome Judge(TreeEntry entry) => importer.Judge(entry).Outcome;

    /// <summary>Begins an entry. Its data follows, in any order.</summary>
    public async Task AddAsync(TreeEntry entry, CancellationToken cancellation)
    {
        var item = new Item(entry);
        items.Add(item);

        // An earlier entry of the same path has no name yet, and only its data can tell a file without a stamp.
        var cannotBeJudged = !paths.Add(entry.Path) || (item.Hash is not null && importer.Overwrites);
        item.Outcome = entry.HasData && !cannotBeJudged ? Judge(entry) : ImportOutcome.Taken;
        if (entry.HasData && item.Outcome == ImportOutcome.Taken)
        {
            item.Data = await importer.BeginFileAsync(size: 0, cancellation);
        }
    }

    public async Task WriteAsync(DataBlock block, CancellationToken cancellation)
    {
        var item = items[^1];
        item.Hash?.Append(BitConverter.GetBytes(block.Offset));
        item.Hash?.Append(block.Bytes.Span);
        if (item is not { Outcome: ImportOutcome.Taken, Data: { } file })
        {
            return;
        }

        if (block.Offset < 0 || block.Offset > item.Entry.Size - block.Bytes.Length)
        {
            item.Outcome = ImportOutcome.Impossible;
            return;
        }

        var at = new FilePosition(file, (ulong)block.Offset);
        while (true)
        {
            var status = (await files.WriteAsync(Caller.Root, at, block.Bytes, stable: false, cancellation)).Status;
            if (status == FileStatus.Ok)
            {
                return;
            }

            if (status != FileStatus.Busy)
            {
                throw status == FileStatus.NoSpace
                    ? Importer.Full()
                    : new VolumeException($"A write failed: {status}.");
            }

            await importer.PauseAsync(cancellation);
        }
    }

    /// <summary>Leaves the last entry out.</summary>
    public void Withdraw() => items[^1].Outcome = ImportOutcome.Withdrawn;

    /// <summary>Gives the entries their names, in order. All is in the bucket on return.</summary>
    public async Task<List<ImportOutcome>> FinishAsync(CancellationToken cancellation)
    {
        await flusher.FlushAllAsync(cancellation);
        foreach (var item in items)
        {
            var entry = item.Entry with { Digest = (long?)item.Hash?.GetCurrentHashAsUInt64() };
            item.Outcome = item.Outcome switch
            {
                ImportOutcome.Taken => await importer.NameAsync(entry, item.Data, addMore: null, cancellation),
                ImportOutcome.Unchanged when Judge(entry) != ImportOutcome.Unchanged => ImportOutcome.Differs,
                var outcome => outcome,
            };
        }

        await importer.UntilInBucketAsync(cancellation);
        return items.ConvertAll(item => item.Outcome);
    }

    /// <inheritdoc cref="Importer.SetTimesAsync"/>
    public Task SetTimesAsync(TreeEntry directory, CancellationToken cancellation) =>
        importer.SetTimesAsync(directory, cancellation);

    /// <summary>Lets go of the data. What has got no name is cleared away.</summary>
    public void Dispose()
    {
        foreach (var file in items.Select(item => item.Data).OfType<FileId>())
        {
            files.Release(file);
        }
    }

    private sealed class Item(TreeEntry entry)
    {
        public TreeEntry Entry => entry;

        public XxHash3? Hash { get; } = entry is { HasData: true, Stamp: 0 } ? new() : null;

        public ImportOutcome Outcome { get; set; }

        public FileId? Data { get; set; }
    }
}
