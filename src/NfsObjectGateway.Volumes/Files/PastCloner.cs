using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>An extent of a snapshot's file, with what the present may no longer have a record of.</summary>
internal sealed record PastExtent(Extent Extent, byte[]? Inline, Original? Original);

/// <summary>Clones from a snapshot: its extents go into a file without a name, and that is cloned as any is.</summary>
/// <remarks>The snapshot keeps its chunks in the bucket, so they only have to be named again.</remarks>
internal sealed class PastCloner(FileSystem files, EpochCounter ids, Transactions transactions, ImportSteps steps)
{
    private const int InlineBytesInStep = 1 << 20;

    /// <summary>In a snapshot, gives the first extents of a range, as many as one step takes.</summary>
    public static Result<List<PastExtent>> ReadStep(FileView view, Inode file, long start, long end, int most)
    {
        var (found, inlineBytes) = (new List<PastExtent>(), 0);
        foreach (var whole in start < end ? view.Tables.Map.Overlapping(file.Id, start, end, most) : [])
        {
            var extent = whole.Clip(start, end);
            var inline = extent.Chunk.IsInline ? new byte[extent.Length] : null;
            var chunk = extent.Chunk.IsInline ? null : view.Tables.Chunks.Holding(extent);
            var hasData = inline is null
                ? chunk is not null
                : view.Tables.Inlines.TryRead(extent.Chunk, extent.ChunkOffset, inline);
            if (!hasData)
            {
                return new(view.Faults.InMetadata(file.Id, "an extent names no data"), file);
            }

            found.Add(new(extent, inline, chunk?.Piece?.Original));
            inlineBytes += inline?.Length ?? 0;
            if (inlineBytes >= InlineBytesInStep)
            {
                break;
            }
        }

        return new(FileStatus.Ok, file, found);
    }

    /// <param name="past">The snapshot that the request's source is a file of.</param>
    public async ValueTask<Result<long>> CloneAsync(
        FileSystem past, Caller caller, CloneRequest request, CancellationToken cancellation)
    {
        var (status, source, _) = past.ReadExtents(caller, request.Source.File, 0, 0);
        if (status != FileStatus.Ok)
        {
            return new(status);
        }

        var (start, size) = (request.Source.Offset, (ulong)source!.Size);
        if (start > size || request.Length > size - start)
        {
            return new(FileStatus.Invalid);
        }

        var (begun, copy) = await transactions.StepAsync(
            transaction => Begin(transaction, source.Size), (FileStatus.Busy, null), cancellation);
        if (copy is null)
        {
            return new(begun);
        }

        try
        {
            var end = request.Length == 0 ? size : start + request.Length;
            status = await FillAsync(copy.Id, past, source.File, (long)start, (long)end, cancellation);
            return status == FileStatus.Ok
                ? await files.CloneAsync(caller, request with { Source = new(copy.File, start) }, cancellation)
                : new(status);
        }
        finally
        {
            files.Release(copy.File);
        }
    }

    /// <summary>Adds the changes that give a file extents from the past.</summary>
    /// <returns>False if their data has been condemned. Then the transaction must not be committed.</returns>
    public bool TryAdd(Transaction transaction, InodeId copy, IEnumerable<PastExtent> extents)
    {
        foreach (var (extent, inline, original) in extents)
        {
            if (inline is not null)
            {
                var id = ChunkId.Inline(ids.Next());
                transaction.Add(new PutInline(id, inline));
                transaction.Add(new PutExtent(copy, extent with { Chunk = id, ChunkOffset = 0 }));
                continue;
            }

            if (original is not null)
            {
                transaction.Add(new PutOriginal(original));
            }
            else if (transaction.View.Tables.Chunks.Holding(extent) is null)
            {
                return false;
            }

            transaction.Add(new PutExtent(copy, extent));
        }

        return true;
    }

    private static FileStatus Refusal(Transaction transaction) =>
        transaction is { Refusal: FileStatus.Ok, MayAdd: false } ? FileStatus.NoSpace : transaction.Refusal;

    private (FileStatus Status, Inode? File) Begin(Transaction transaction, long size) =>
        Refusal(transaction) is not FileStatus.Ok and var refusal
            ? (refusal, null)
            : (FileStatus.Ok, steps.BeginFile(size));

    private async Task<FileStatus> FillAsync(
        InodeId copy, FileSystem past, FileId source, long start, long end, CancellationToken cancellation)
    {
        while (start < end)
        {
            var step = past.ReadExtents(Caller.Root, source, start, end);
            if (step.Value is not [_, ..] extents)
            {
                return step.Status;
            }

            var status = await transactions.StepAsync(
                transaction => Put(transaction, copy, extents), FileStatus.Busy, cancellation);
            if (status != FileStatus.Ok)
            {
                return status;
            }

            start = extents[^1].Extent.End;
        }

        return FileStatus.Ok;
    }

    private FileStatus Put(Transaction transaction, InodeId copy, List<PastExtent> extents)
    {
        if (Refusal(transaction) is not FileStatus.Ok and var refusal)
        {
            return refusal;
        }

        if (!TryAdd(transaction, copy, extents))
        {
            // The snapshot has just been deleted.
            return FileStatus.Stale;
        }

        transaction.Commit();
        return FileStatus.Ok;
    }
}
