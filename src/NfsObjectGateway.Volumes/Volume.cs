using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes;

/// <summary>An open volume: a file system whose truth is in the bucket.</summary>
internal sealed class Volume : IAsyncDisposable
{
    private readonly VolumeCore core;
    private readonly Journal journal;
    private readonly ChunkCache cache;
    private readonly ChunkReader reader;
    private readonly WriteBackCache writeBack;
    private readonly Flusher flusher;
    private readonly FileSystem files;
    private int disposals;

    private Volume(VolumeCore core)
    {
        this.core = core;
        journal = new Journal(core);
        var outbox = core.Metadata.ReadOutbox();
        outbox.ForEach(encoded => journal.Outbox.Add(encoded, core.Time.GetTimestamp()));
        if (journal.LastChange == 0)
        {
            journal.Append(FileSystem.Format(new Moment(core.Now, core.Epoch)));
        }

        var staging = new Staging(core, journal);
        cache = new ChunkCache(core);
        reader = new ChunkReader(core, cache, new FrameSource(core.Bucket, core.Buffers, staging));
        writeBack = new WriteBackCache(core);
        flusher = new Flusher(core, writeBack, journal, new ChunkWriter(core, cache, staging));
        files = new FileSystem(core, journal, writeBack, flusher, reader);
        Records = new Records(core, journal);

        var shipper = new Shipper(core, journal);
        staging.Resume(outbox);
        core.Lifetime.Run(new Committer(core, journal).RunAsync);
        core.Lifetime.Run(shipper.RunAsync);
        core.Lifetime.Run(flusher.RunAsync);
    }

    /// <summary>Tells how long each commit or stable write that succeeded had to wait.</summary>
    public event Action<TimeSpan> Committed
    {
        add => files.Writing.Committed += value;
        remove => files.Writing.Committed -= value;
    }

    public IFileSystem Files => files;

    public IRecords Records { get; }

    /// <summary>Ends when the volume stops. If it was fenced or failed, it faults with the reason.</summary>
    public Task Stopped => core.Lifetime.Stopped;

    public VolumeStatus Status
    {
        get
        {
            var (free, total) = core.Disk.Measure(core.Site.Directory.Root);
            lock (core.Gate)
            {
                var counters = core.Tables.Counters;
                var since = new[] { flusher.Since, journal.Outbox.Since }.Min();
                return new VolumeStatus
                {
                    Epoch = journal.Position.Epoch,
                    LogSequence = journal.Position.Sequence,
                    DirtyBytes = flusher.DirtyBytes,
                    DirtyLimit = writeBack.Limit,
                    PendingBytes = flusher.DirtyBytes + journal.Outbox.Bytes + journal.Outbox.StagedBytes,
                    PendingAge = since is null ? TimeSpan.Zero : core.Time.GetElapsedTime(since.Value),
                    Files = counters[Counter.Files],
                    LiveBytes = counters[Counter.UsedBytes],
                    StoredBytes = counters[Counter.StoredBytes] + journal.Position.Bytes
                        - counters[Counter.LogCondemnedBytes],
                    CacheBytes = cache.Bytes,
                    CacheLimit = core.Options.CacheSize,
                    CacheHits = reader.Hits,
                    CacheMisses = reader.Misses,
                    ChecksumFailures = files.Reading.Failures,
                    CacheChecksumFailures = cache.Damage,
                    StoreError = core.Bucket.Store.Error,
                    DiskError = journal.DiskError,
                    DiskFreeBytes = free,
                    DiskTotalBytes = total,
                    IsFenced = core.Lifetime.Failure is FencedException,
                };
            }
        }
    }

    /// <summary>Opens a volume as its writer. An empty prefix becomes one, and an empty data directory is restored.</summary>
    /// <exception cref="VolumeException">It was refused, for the reason in the message.</exception>
    /// <exception cref="Storage.StoreException">The store refused, or never answered.</exception>
    public static async Task<Volume> OpenAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        var site = await VolumeSite.OpenAsync(options, environment, write: true, cancellation);
        MetadataStore? metadata = null;
        Volume? volume = null;
        try
        {
            metadata = await new Succession(site, progress).RunAsync(cancellation);
            site.Bucket.Store.WaitOutEverything();
            volume = new Volume(new VolumeCore(site, metadata, isReadOnly: false));

            // Handles rest on the root and their key, which are the first change set.
            await volume.WhileOpenAsync(volume.journal.InBucket.UntilAsync(1, cancellation));
            return volume;
        }
        catch
        {
            await (volume?.DisposeAsync() ?? default);
            metadata?.Dispose();
            site.Dispose();
            throw;
        }
    }

    /// <summary>Completes when the bucket alone holds everything that was written before the call.</summary>
    /// <exception cref="VolumeException">The volume stopped first.</exception>
    public async Task DrainAsync(CancellationToken cancellation)
    {
        await WhileOpenAsync(flusher.FlushAllAsync(cancellation));
        await WhileOpenAsync(journal.InBucket.UntilAsync(journal.LastChange, cancellation));
    }

    /// <summary>Stops at once, as a crash would that keeps the disk. Drain first to lose no dirty data.</summary>
    public async ValueTask DisposeAsync()
    {
        if (Interlocked.Increment(ref disposals) > 1)
        {
            return;
        }

        await core.Lifetime.DisposeAsync();
        lock (core.Gate)
        {
            CloseMetadata();
        }

        cache.Dispose();
        core.Site.Dispose();
    }

    private void CloseMetadata()
    {
        try
        {
            if (core.Lifetime.Failure is MetadataException { Fault: MetadataFault.Damage } damage)
            {
                File.WriteAllText(core.Site.Directory.DamageNote, damage.Message);
            }
            else if (core.Lifetime.Failure is null or FencedException)
            {
                core.Metadata.Commit();
            }
        }
        catch (Exception error) when (error is IOException or MetadataException)
        {
            // Nothing that was acknowledged rests on this: the next start learns the rest from the bucket.
        }

        core.Metadata.Dispose();
    }

    private async Task WhileOpenAsync(Task work)
    {
        try
        {
            await work;
        }
        catch (OperationCanceledException) when (core.Lifetime.IsStopped)
        {
            throw core.Lifetime.Failure as VolumeException
                ?? new VolumeException("The volume has stopped.", core.Lifetime.Failure);
        }
    }
}
