using System.IO.Hashing;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>An object of a listing, and the entry that it stands for below the import's directory.</summary>
internal readonly record struct ListedEntry(PlainObject Listed, TreeEntry Entry);

/// <summary>One run over a source, which makes a directory show its objects and copies none of them.</summary>
/// <remarks>
/// The volume remembers each object that it took in. So a file that a client has moved or removed does not come back,
/// and one that is only moved or has another mode still follows its object.
/// </remarks>
/// <param name="top">The directory to fill.</param>
/// <param name="report">Is told what became of each path.</param>
internal sealed class InPlaceImport(
    Importer importer, InPlaceFiles files, PlainSource place, TreePath top, Action<TreePath, ImportOutcome> report)
{
    private const int Page = 256;

    private readonly long source = (long)XxHash3.HashToUInt64(Binary.Encode(writer =>
    {
        writer.Text(place.Location);
        writer.Bytes(top.ToArray());
    }));

    // The files of an earlier run whose objects were listed.
    private readonly InodeSet listed = new();

    // The directories whose objects are being listed.
    private readonly Stack<TreeEntry> directories = [];

    /// <summary>All is in the bucket on return.</summary>
    public async Task RunAsync(IAsyncEnumerable<ListedEntry> listing, CancellationToken cancellation)
    {
        // The same names on another server are other objects, and all files would go as deleted.
        if (place.Endpoint is null && files.FindSource(source)?.Endpoint is { } endpoint)
        {
            throw new VolumeException($"/{top} was imported from {endpoint}. Give that as --source-endpoint again.");
        }

        var (lastOldInode, isFirstRun) = (files.LastInode, files.ImportedAfter(source, [], most: 1) is []);
        var isSourceRecorded = false;
        await foreach (var item in listing)
        {
            if (item.Entry.HasData && !isSourceRecorded)
            {
                await files.RecordSourceAsync(source, place, item.Listed, cancellation);
                isSourceRecorded = true;
            }

            var entry = item.Entry.Below(top);
            await FinishDirectoriesAsync(before: entry.Path, cancellation);
            report(entry.Path, await TakeAsync(item, entry, isFirstRun, cancellation));
        }

        await FinishDirectoriesAsync(before: null, cancellation);
        await (isFirstRun ? Task.CompletedTask : RemoveUnlistedAsync(lastOldInode, cancellation));
        await importer.UntilInBucketAsync(cancellation);
    }

    private async Task<ImportOutcome> TakeAsync(
        ListedEntry item, TreeEntry entry, bool isFirstRun, CancellationToken cancellation)
    {
        if (entry.Type == FileType.Directory)
        {
            directories.Push(entry);
        }

        if (entry is not { Type: FileType.Regular, LinkedTo: null })
        {
            return await importer.NameAsync(entry, data: null, addMore: null, cancellation);
        }

        var wanted = new InPlaceFile(source, item.Entry.Path.ToArray(), item.Listed, entry);
        if (isFirstRun || files.FindImported(source, wanted.Path) is not { } known)
        {
            return await files.AddAsync(wanted, cancellation);
        }

        listed.Add(known.File.Inode);
        return await UpdateAsync(wanted, known, cancellation);
    }

    private async Task<ImportOutcome> UpdateAsync(InPlaceFile wanted, Imported known, CancellationToken cancellation)
    {
        var isSameObject = known.Version == wanted.Version;
        if (isSameObject && !importer.Overwrites)
        {
            return ImportOutcome.Unchanged;
        }

        var unedited = await files.FindUneditedAsync(known, cancellation);
        if (isSameObject && unedited is not null)
        {
            return ImportOutcome.Unchanged;
        }

        if (files.IsUntouchedAt(wanted.Entry.Path, known.File) || (unedited is null && importer.Overwrites))
        {
            return await files.AddAsync(wanted, cancellation);
        }

        if (unedited is not null)
        {
            return await files.RefillAsync(unedited, wanted, cancellation);
        }

        // A plain import may have brought this version meanwhile.
        var isCopiedIn = importer.Judge(wanted.Entry).Outcome == ImportOutcome.Unchanged;
        return isCopiedIn ? ImportOutcome.Unchanged : ImportOutcome.Conflict;
    }

    private async Task FinishDirectoriesAsync(TreePath? before, CancellationToken cancellation)
    {
        while (directories.TryPeek(out var directory) && !(before is { } next && directory.Path.Holds(next)))
        {
            await importer.SetTimesAsync(directories.Pop(), cancellation);
        }
    }

    private async Task RemoveUnlistedAsync(InodeId lastOldInode, CancellationToken cancellation)
    {
        for (byte[] after = []; files.ImportedAfter(source, after, Page) is [_, ..] page; after = page[^1].Path)
        {
            foreach (var (relative, known) in page)
            {
                var isOfThisRun = known.File.Inode.Value > lastOldInode.Value;
                var isListed = isOfThisRun || listed.Contains(known.File.Inode);
                if (isListed || TreePath.TryParse(relative) is not { } below)
                {
                    continue;
                }

                var forget = new SetImported(source, relative, null);
                if (await files.RemoveAsync(top.Join(below), known, forget, cancellation) is { } outcome)
                {
                    report(top.Join(below), outcome);
                }
            }

            await Task.Yield();
        }
    }
}
