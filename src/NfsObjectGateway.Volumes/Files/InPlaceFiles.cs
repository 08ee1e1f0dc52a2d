using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>An object that is to be a file.</summary>
/// <param name="Path">Below the import's directory.</param>
internal sealed record InPlaceFile(long Source, byte[] Path, PlainObject Listed, TreeEntry Entry)
{
    public long Version { get; } = Entry.Version();

    public SetImported Record(Inode file, Original? original) =>
        new(Source, Path, new Imported(file.File, original?.First ?? default, Version));
}

/// <summary>Makes, changes and removes the files of an import in place, in steps of bounded size.</summary>
internal sealed class InPlaceFiles(
    VolumeSite site,
    FileSystem files,
    VolumeLock gate,
    FileView view,
    EpochCounter ids,
    Transactions transactions,
    Space space,
    Importer importer,
    ImportSteps steps)
{
    private readonly Tuning tuning = site.Options.Tuning;

    public InodeId LastInode => new(gate.Run(() => view.Tables.Counters[Counter.LastInode]));

    public Imported? FindImported(long source, byte[] path) =>
        gate.Run(() => view.Tables.Originals.FindImported(source, path));

    public List<(byte[] Path, Imported Imported)> ImportedAfter(long source, byte[] path, int most) =>
        gate.Run(() => view.Tables.Originals.ImportedAfter(source, path, most));

    public bool IsUntouchedAt(TreePath path, FileId file) => gate.Run(() =>
        importer.Rules.Walk(path) is (var found, 0) && found.File == file && importer.Rules.IsUntouched(found, path));

    public PlainSource? FindSource(long source) => gate.Run(() => view.Tables.Originals.FindSource(source));

    /// <summary>Reads a byte first, as credentials that can only list would leave every reader waiting.</summary>
    public async Task RecordSourceAsync(
        long source, PlainSource place, PlainObject sample, CancellationToken cancellation)
    {
        try
        {
            await site.Environment.Sources!.ReadAsync(place, sample, 0, new byte[1], cancellation);
        }
        catch (StoreException failure) when (failure.Fault == StoreFault.Unavailable)
        {
            // That says nothing about the credentials.
        }

        if (FindSource(source) != place)
        {
            await AppendAsync([new PutSource(source, place)], cancellation);
        }
    }

    public async Task<ImportOutcome> AddAsync(InPlaceFile wanted, CancellationToken cancellation)
    {
        var original = NewOriginal(wanted);
        if (original is null || original.Pieces <= tuning.ExtentsInStep)
        {
            void AddAll(Transaction transaction, Inode file)
            {
                Pieces(file.Id, original, first: 0).ForEach(transaction.Add);
                transaction.Add(wanted.Record(file, original));
            }

            return await importer.NameAsync(wanted.Entry, data: null, AddAll, cancellation);
        }

        if (importer.Judge(wanted.Entry).Outcome is not ImportOutcome.Taken and var refusal)
        {
            return refusal;
        }

        void Record(Transaction transaction, Inode file) => transaction.Add(wanted.Record(file, original));
        return await WithDataAsync(
            original, data => importer.NameAsync(wanted.Entry, data, Record, cancellation), cancellation);
    }

    /// <summary>Gives the file if its content is still just the object, whatever else has been done to it.</summary>
    public async Task<Inode?> FindUneditedAsync(Imported known, CancellationToken cancellation)
    {
        var (file, original) = gate.Run(() => (FindNamed(known), view.Tables.Originals.Find(known.Original)));
        if (file is null || file.Size != (original?.Size ?? 0) || (original is null && known.Original != default))
        {
            return null;
        }

        for (var first = 0L; first < original?.Pieces; first += tuning.ExtentsInStep)
        {
            if (!await importer.StepAsync(() => HasPieces(file.Id, original, first), cancellation))
            {
                return null;
            }
        }

        return file;
    }

    /// <summary>Gives an unedited file the new object's content. It keeps its names, owner and mode.</summary>
    public Task<ImportOutcome> RefillAsync(Inode unedited, InPlaceFile wanted, CancellationToken cancellation)
    {
        var original = NewOriginal(wanted);

        ImportOutcome Refill(Transaction transaction, FileId data)
        {
            if (transaction.Refusal != FileStatus.Ok || FindAsItWas(unedited) is not { } file)
            {
                return ImportOutcome.Conflict;
            }

            if (!space.Room.Fits(space.Edges.Of(file.Id), new(wanted.Entry.Size - file.Used, 0)))
            {
                throw ImportSteps.OverQuota(wanted.Entry);
            }

            var whole = new Splice(file.Id, 0, Math.Max(Math.Max(file.Size, wanted.Entry.Size), 1), data.Inode);
            if (files.Splicer.TryAdd(transaction, whole))
            {
                var after = transaction.Moment.Changed(file);
                transaction.Add(wanted.Record(file, original));
                transaction.Commit(file, after with { Size = wanted.Entry.Size, Mtime = wanted.Entry.Mtime });
            }

            return ImportOutcome.Taken;
        }

        return WithDataAsync(
            original,
            async data =>
            {
                using var guard = await importer.RecallAsync(unedited.File, cancellation);
                return await transactions.RunAsync(
                    Caller.Root, transaction => Refill(transaction, data), ImportOutcome.Conflict, cancellation);
            },
            cancellation);
    }

    /// <summary>Follows the deletion of an object. No byte is removed that the volume itself holds.</summary>
    /// <returns>Null if no file needs the object any more.</returns>
    public async Task<ImportOutcome?> RemoveAsync(
        TreePath path, Imported known, SetImported forget, CancellationToken cancellation)
    {
        bool TryRemove(Inode unedited)
        {
            if (FindAsItWas(unedited) is not { } file || importer.Rules.Walk(path) is not (var found, 0))
            {
                return false;
            }

            if (found.Id == file.Id)
            {
                steps.Remove(importer.Rules.Walk(path.Parent).Reached, path.Name, file, forget);
            }

            return found.Id == file.Id;
        }

        if (await FindUneditedAsync(known, cancellation) is { } unedited)
        {
            using var guard = await importer.RecallAsync(unedited.File, cancellation);
            if (await importer.StepAsync(() => TryRemove(unedited), cancellation))
            {
                return ImportOutcome.Removed;
            }
        }

        if (gate.Run(() => FindNamed(known) is not null && view.Tables.Originals.Find(known.Original) is not null))
        {
            return ImportOutcome.Orphaned;
        }

        await AppendAsync([forget], cancellation);
        return null;
    }

    private Inode? FindNamed(Imported known) => view.Find(known.File) is { Links: > 0 } file ? file : null;

    private Inode? FindAsItWas(Inode earlier) =>
        view.Find(earlier.File) is { } file && file.Change == earlier.Change ? file : null;

    private Original? NewOriginal(InPlaceFile wanted)
    {
        var (key, size, tag, _) = wanted.Listed;
        if (size == 0)
        {
            return null;
        }

        var first = ChunkId.Original(ids.Next(Original.PiecesIn(size, tuning.ChunkSize)));
        return new(first, wanted.Source, key, tag, size, tuning.ChunkSize);
    }

    /// <summary>One step's extents of a file that is the whole object.</summary>
    private IEnumerable<Extent> ExtentsFrom(Original original, long first) => Enumerable
        .Range(0, (int)Math.Min(tuning.ExtentsInStep, original.Pieces - first))
        .Select(index => original.ExtentOf(first + index));

    private List<Change> Pieces(InodeId file, Original? original, long first) => original is null
        ? []
        : [new PutOriginal(original), .. ExtentsFrom(original, first).Select(extent => new PutExtent(file, extent))];

    private bool HasPieces(InodeId file, Original original, long first)
    {
        var expected = ExtentsFrom(original, first).ToList();
        var found = view.Tables.Map.Overlapping(file, expected[0].Offset, expected[^1].End, expected.Count + 1);
        return view.Dirty(file) is null && found.SequenceEqual(expected);
    }

    /// <summary>Works with a file without a name that is the whole object.</summary>
    private async Task<T> WithDataAsync<T>(
        Original? original, Func<FileId, Task<T>> work, CancellationToken cancellation)
    {
        if (original?.Size > gate.Run(() => space.Free))
        {
            throw Importer.Full();
        }

        var data = await importer.BeginFileAsync(original?.Size ?? 0, cancellation);
        try
        {
            for (var first = 0L; first < original?.Pieces; first += tuning.ExtentsInStep)
            {
                await AppendAsync(Pieces(data.Inode, original, first), cancellation);
            }

            return await work(data);
        }
        finally
        {
            files.Release(data);
        }
    }

    private Task<bool> AppendAsync(List<Change> changes, CancellationToken cancellation) => importer.StepAsync(
        () =>
        {
            var transaction = transactions.Begin(Caller.Root);
            changes.ForEach(transaction.Add);
            transaction.Commit();
            return true;
        },
        cancellation);
}
