using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Maintenance;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes;

/// <summary>The parts of an open volume, put together.</summary>
internal sealed class Engine
{
    private readonly Staging staging;
    private readonly ChunkWriter writer;
    private readonly ChunkReader reader;
    private readonly WriteBackCache writeBack;
    private readonly Replica? replica;

    public Engine(VolumeCore core, bool follows)
    {
        Core = core;
        Journal = new Journal(core);
        if (!core.IsReadOnly && Journal.LastChange == 0)
        {
            Journal.Append(FileSystem.Format(new Moment(core.Now, core.Epoch)));
        }

        staging = new Staging(core, Journal);
        Cache = new ChunkCache(core);
        reader = new ChunkReader(core, Cache, new FrameSource(core.Bucket, core.Buffers, staging));
        writer = new ChunkWriter(core, Cache, staging);
        writeBack = new WriteBackCache(core);
        Flusher = new Flusher(core, writeBack, Journal, writer);
        replica = follows ? new Replica(core) : null;
        Files = new FileSystem(core, Journal, writeBack, Flusher, reader, replica);
        Shipper = new Shipper(core, Journal);
        Checkpointer = new Checkpointer(core, Journal, Shipper);
        History = new History(core, Journal, Checkpointer, new Retention(core, Journal, Cache));
        core.Lifetime.Run(WatchDiskAsync);
        if (replica is not null)
        {
            core.Lifetime.Run(replica.RunAsync);
        }
    }

    public VolumeCore Core { get; }

    public Journal Journal { get; }

    public ChunkCache Cache { get; }

    public Flusher Flusher { get; }

    public FileSystem Files { get; }

    public Shipper Shipper { get; }

    public Checkpointer Checkpointer { get; }

    public History History { get; }

    public void StartWriting()
    {
        staging.Resume(Core.Metadata.ReadOutbox());
        Core.Lifetime.Run(new RedoWriter(Core, Journal).RunAsync);
        var committer = new Committer(Core, Journal);
        Core.Lifetime.Run(committer.RunAsync);
        if (Core.Lease is not null)
        {
            Core.Lifetime.Run(committer.WatchAsync);
        }

        Core.Lifetime.Run(Shipper.RunAsync);
        Core.Lifetime.Run(Flusher.RunAsync);
        Core.Lifetime.Run(Files.Holds.RunAsync);
    }

    /// <summary>Waits for the lease, and for the first change set, on whose root and key all handles rest.</summary>
    public async Task UntilServingAsync(CancellationToken cancellation)
    {
        await Journal.InBucket.UntilAsync(1, cancellation);
        await Journal.InBucket.Work.UntilAsync(() => Core.IsServing, cancellation);
    }

    public void StartMaintenance()
    {
        var relocator = new Relocator(Core, Journal, reader, writer);
        Core.Lifetime.Run(new Packer(Core, Journal, relocator).RunAsync);
        Core.Lifetime.Run(new Compactor(Core, relocator).RunAsync);
        Core.Lifetime.Run(History.RunAsync);
        Core.Lifetime.Run(new Collector(Core, Journal).RunAsync);
        Core.Lifetime.Run(new OrphanSweep(Core, Journal).RunAsync);
    }

    public VolumeStatus Measure()
    {
        var (free, total) = Core.Disk.Measure(Core.Site.Directory.Root);
        lock (Core.Gate)
        {
            var (counters, outbox) = (Core.Tables.Counters, Journal.Outbox);
            var since = new[] { Flusher.Since, outbox.Since }.Min();
            return new VolumeStatus
            {
                Epoch = Journal.Position.Epoch,
                LogSequence = Journal.Position.Sequence,
                DirtyBytes = Flusher.DirtyBytes,
                DirtyLimit = writeBack.Limit,
                PendingBytes = Flusher.DirtyBytes + outbox.Bytes + outbox.StagedBytes,
                PendingAge = since is null ? TimeSpan.Zero : Core.Time.GetElapsedTime(since.Value),
                Files = counters[Counter.Files],
                LiveBytes = counters[Counter.UsedBytes],
                StoredBytes =
                    counters[Counter.StoredBytes] + Journal.Position.Bytes - counters[Counter.LogCondemnedBytes],
                CacheBytes = Cache.Bytes,
                CacheLimit = Core.Options.CacheSize,
                CacheHits = reader.Hits,
                CacheMisses = reader.Misses,
                ChecksumFailures = Files.Reading.Failures,
                CacheChecksumFailures = Cache.Damage,
                StoreError = Core.Bucket.Store.Error,
                DiskError = Journal.DiskError,
                DiskFreeBytes = free,
                DiskTotalBytes = total,
                ReplicaLag = replica?.Lag ?? TimeSpan.Zero,
                IsFenced = Core.Lifetime.Failure is FencedException,
            };
        }
    }

    private async Task WatchDiskAsync()
    {
        while (true)
        {
            await Core.Lifetime.DelayAsync(Core.Tuning.MaintenanceInterval);

            // A checkpoint needs room for a copy of the metadata.
            Cache.Reserve(Core.Locked(() => Core.Tables.Bytes));
        }
    }
}
