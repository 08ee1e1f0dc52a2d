using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Turns dirty data into extents.</summary>
/// <remarks>The flushes of one file upload in parallel, and are published in the order in which they began.</remarks>
internal sealed class Flusher(
    VolumeOptions options,
    VolumeEnvironment environment,
    PatientStore store,
    LinkEstimate link,
    Lifetime lifetime,
    VolumeLock gate,
    Tables tables,
    EpochCounter ids,
    WriteBackCache cache,
    Journal journal,
    ChunkWriter writer)
{
    private readonly Tuning tuning = options.Tuning;
    private readonly Condition work = gate.NewCondition();
    private readonly Condition published = gate.NewCondition();
    private readonly List<Flush> running = [];
    private long runningBytes;

    public long DirtyBytes => cache.PendingBytes + runningBytes;

    /// <summary>The timestamp of the oldest dirty data.</summary>
    public long? Since => running.Select(flush => (long?)flush.Since)
        .Concat(cache.Waiting.Select(file => (long?)file.PendingSince))
        .Min();

    // Memory is short, and the flushes under way will not give much of it back.
    private bool IsPressed => cache.PendingBytes > 0
        && (cache.Memory > cache.Limit / 4 * 3 || cache.HasBlockedWriters)
        && runningBytes < cache.Limit / 4;

    /// <summary>Starts the upload of every full chunk that a file has.</summary>
    public void AfterWrite(DirtyFile file)
    {
        gate.AssertHeld();

        // Writes come out of order. A chunk with a gap in it is held back until twice as much is pending, in the hope
        // that the gap fills.
        while (file.Pending.Bytes >= tuning.ChunkSize
            && (file.Pending.Bytes >= 2L * tuning.ChunkSize || file.Pending.BeginsWithRunOf(tuning.ChunkSize)))
        {
            StartOne(file);
        }

        Wake();
    }

    /// <summary>Has the background task look for pressure and age.</summary>
    public void Wake() => work.Pulse();

    /// <summary>Starts flushing all that has been written to a file.</summary>
    /// <returns>The flush to wait for, or null if all is published.</returns>
    public Flush? FlushFile(InodeId inode)
    {
        gate.AssertHeld();
        var file = cache.Find(inode);
        while (file is { Pending.IsEmpty: false })
        {
            StartOne(file, isAwaited: true);
        }

        return file?.Flushing is [.., var last] ? last.Flush : null;
    }

    public ValueTask<bool> WaitAsync(Flush? flush, TimeSpan limit, CancellationToken cancellation) =>
        flush is null ? new(true) : published.WaitAsync(() => flush.IsPublished, limit, cancellation);

    /// <summary>Publishes all that has been written to any file.</summary>
    public async Task FlushAllAsync(CancellationToken cancellation)
    {
        var flushes = gate.Run(() =>
        {
            while (cache.PendingBytes > 0)
            {
                StartShared(_ => true);
            }

            return running.ToList();
        });
        await published.UntilAsync(() => flushes.TrueForAll(flush => flush.IsPublished), cancellation);
    }

    public async Task RunAsync()
    {
        while (true)
        {
            await work.UntilAsync(() => cache.PendingBytes > 0);
            await work.WaitAsync(() => IsPressed, tuning.FlushAge / 4);
            gate.Run(() =>
            {
                while (IsPressed)
                {
                    StartShared(_ => true);
                }

                while (cache.LongestWaiting is { } file && Age(file) >= tuning.FlushAge)
                {
                    StartShared(other => Age(other) >= tuning.FlushAge / 2);
                }
            });
        }
    }

    private TimeSpan Age(DirtyFile file) => environment.Time.GetElapsedTime(file.PendingSince);

    private void StartOne(DirtyFile file, bool isAwaited = false)
    {
        var flush = new Flush();
        cache.Move(file, flush, tuning.ChunkSize);
        Start(flush, isAwaited);
    }

    private void StartShared(Func<DirtyFile, bool> isDue)
    {
        var flush = new Flush();
        while (flush.Length < tuning.ChunkSize && cache.LongestWaiting is { } file && isDue(file))
        {
            cache.Move(file, flush, tuning.ChunkSize);
        }

        Start(flush);
    }

    // A chunk and then the log object that names it are two PUTs in a row. Inline data needs one, but is uploaded again
    // when it is packed, and all commits queue behind it. So large commits that come together upload side by side.
    private bool IsWorthSavingAPut(Flush flush)
    {
        var logBytes = journal.Outbox.Bytes + flush.Length;
        return options.Durability != Durability.Disk
            && running.Count == 1
            && logBytes <= Math.Min(tuning.CommitInlineSize, store.Reserve.SpareBytes)
            && link.CarriesQuickly(logBytes);
    }

    private void Start(Flush flush, bool isAwaited = false)
    {
        running.Add(flush);
        runningBytes += flush.Length;

        // In a full bucket, the room that the log has left is for deletions.
        var isInline = !store.IsFull
            && (flush.Length <= tuning.InlineSize || (isAwaited && IsWorthSavingAPut(flush)))
            && tables.Counters[Counter.InlineBytes] + flush.Length <= tuning.InlineTotal;
        if (isInline && flush.IsNext && journal.HasRoom)
        {
            Publish(flush, null);
            return;
        }

        lifetime.Run(async () =>
        {
            var content = flush.Content.ConvertAll(segment => segment.Bytes);
            var chunk = isInline ? null : await writer.WriteAsync(content, options.Durability == Durability.Disk);
            await published.UntilAsync(() => flush.IsNext);
            await journal.UntilRoomAsync();
            gate.Run(() => Publish(flush, chunk));
        });
    }

    /// <param name="chunk">Where the flush's content is, or null to put it in the change itself.</param>
    private void Publish(Flush flush, Chunk? chunk)
    {
        var id = chunk?.Id ?? ChunkId.Inline(ids.Next());
        List<Change> changes = [chunk is null ? new PutInline(id, Gather(flush)) : new PutChunk(chunk)];
        foreach (var part in flush.Parts)
        {
            if (!part.Segments.IsEmpty)
            {
                AddExtents(changes, part, id);
                AddInode(changes, part);
            }
        }

        journal.Append(changes, flush.Since);
        running.Remove(flush);
        runningBytes -= flush.Length;
        cache.Finish(flush);
        published.Pulse();
        Wake();
    }

    private static byte[] Gather(Flush flush)
    {
        var data = GC.AllocateUninitializedArray<byte>(flush.Length);
        flush.Content.ForEach(segment => segment.Bytes.Span.CopyTo(data.AsSpan(segment.ChunkOffset)));
        return data;
    }

    private static void AddExtents(List<Change> changes, FlushPart part, ChunkId chunk)
    {
        Extent? run = null;
        foreach (var segment in part.Segments.All)
        {
            if (run is { } open && open.End != segment.Offset)
            {
                changes.Add(new PutExtent(part.File.Visible.Id, open));
                run = null;
            }

            run = run is { } growing
                ? growing with { Length = growing.Length + segment.Length }
                : new Extent(segment.Offset, segment.Length, chunk, segment.ChunkOffset);
        }

        changes.Add(new PutExtent(part.File.Visible.Id, run!.Value));
    }

    private void AddInode(List<Change> changes, FlushPart part)
    {
        var file = part.File;
        var size = Math.Max(tables.Inodes.Get(file.Visible.Id).Size, part.Segments.All[^1].End);
        part.Segments.Clear();
        changes.Add(new PutInode(file.ToStore(size)));
    }
}
