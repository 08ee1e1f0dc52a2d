using System.IO.Hashing;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Browsing;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Maintenance;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;
using NfsObjectGateway.Volumes.Trees;

namespace NfsObjectGateway.Volumes;

/// <summary>The parts of an open volume, put together. Each is given only what it uses.</summary>
internal sealed class Engine : IAsyncDisposable
{
    private readonly VolumeSite site;
    private readonly MetadataStore metadata;
    private readonly Tables tables;
    private readonly Backlog backlog;
    private readonly Lease? lease;
    private readonly EpochCounter ids;
    private readonly BufferPool buffers;
    private readonly ChunkCache cache;
    private readonly Staging staging;
    private readonly ChunkWriter writer;
    private readonly ChunkReader reader;
    private readonly WriteBackCache writeBack;
    private readonly Checkpointer checkpointer;
    private readonly ReserveKeeper reserve;
    private readonly Replica? replica;
    private readonly SnapshotShelf shelf;

    public Engine(VolumeSite site, MetadataStore metadata, Role role, EpochCounter ids)
    {
        this.site = site;
        this.metadata = metadata;
        var (options, environment) = (site.Options, site.Environment);
        tables = metadata.Tables;
        this.ids = ids;
        buffers = new BufferPool(options.Budget.PooledBytes);
        lease = options.Standby && role == Role.Writer ? new Lease(environment.Time) : null;
        Lifetime = new Lifetime(environment.Time);
        Gate = new VolumeLock(Lifetime, lease, environment.Time);

        using var held = Gate.Enter();
        backlog = new Backlog(metadata.Path);
        Journal = new Journal(options, environment, Lifetime, Gate, metadata, backlog, isReadOnly: role != Role.Writer);
        Damage = new KnownDamage(Gate, tables, Journal);
        staging = new Staging(site, Lifetime, Gate, buffers, Journal);
        cache = new ChunkCache(site, buffers);
        var source = new FrameSource(site, buffers, staging);
        reader = new ChunkReader(options, environment, Lifetime, cache, source);
        var link = new LinkEstimate(environment.Time);
        writer = new ChunkWriter(options, site.Bucket, link, Lifetime, ids, buffers, cache, staging);
        writeBack = new WriteBackCache(options, environment, Gate, buffers);
        Flusher = new Flusher(
            options, environment, site.Bucket.Store, link, Lifetime, Gate, tables, ids, writeBack, Journal, writer);
        replica = role == Role.Replica ? new Replica(site, Lifetime, Gate, metadata, cache) : null;
        var view = ViewId(role);
        Files = new FileSystem(
            site, Lifetime, Gate, tables, ids, view, Journal, Damage, writeBack, Flusher, reader, replica);
        Records = new Records(options.Tuning, Gate, tables, Journal);
        Shipper = new Shipper(site, Lifetime, Gate, lease, link, Journal);
        checkpointer = new Checkpointer(site, Lifetime, Gate, metadata, ids, Journal, Shipper);
        var retention = new Retention(options, environment, Gate, tables, Journal, cache);
        Lister = new SnapshotLister(site, Gate, tables, ids, Journal);
        History = new History(options, environment, Lifetime, Gate, tables, Journal, checkpointer, Lister, retention);
        reserve = new ReserveKeeper(options, site.Bucket.Store, Lifetime, Gate, tables);
        shelf = new SnapshotShelf(site, Lifetime, Gate, tables, cache, Open);
        Trees = new TreeBuilder(site, Lifetime, Journal, Flusher, retention, Files, Open);
        Served = Files;
        if (options.SnapshotDirectory && role != Role.Past)
        {
            var lists = new SnapshotLists(environment, Gate, tables, Files, shelf);
            Served = new FilesWithSnapshots(Files, new PastFiles(Files, shelf, lists), shelf);
            Lifetime.Run(shelf.RunAsync);
        }

        Lifetime.Run(WatchDiskAsync);
        if (replica is not null)
        {
            Lifetime.Run(replica.RunAsync);
        }
    }

    internal enum Role
    {
        Writer,

        /// <summary>Reads, and follows the writer.</summary>
        Replica,

        /// <summary>Reads one point in the past.</summary>
        Past,
    }

    public Lifetime Lifetime { get; }

    public VolumeLock Gate { get; }

    public Journal Journal { get; }

    public KnownDamage Damage { get; }

    public Flusher Flusher { get; }

    public FileSystem Files { get; }

    /// <summary>What clients see: the files, and perhaps <c>.snapshots</c>.</summary>
    public IFileSystem Served { get; }

    public TreeBuilder Trees { get; }

    public Records Records { get; }

    public Shipper Shipper { get; }

    public SnapshotLister Lister { get; }

    public History History { get; }

    public List<PlainSource> Sources => Gate.Run(tables.Originals.Sources);

    public void StartWriting()
    {
        staging.Resume(metadata.ReadOutbox());
        Lifetime.Run(new RedoWriter(site, Gate, metadata, Journal).RunAsync);
        var committer = new Committer(site.Options, site.Environment, Lifetime, Gate, metadata, Journal);
        Lifetime.Run(committer.RunAsync);
        if (lease is not null)
        {
            Lifetime.Run(committer.WatchAsync);
        }

        Lifetime.Run(Shipper.RunAsync);
        Lifetime.Run(Flusher.RunAsync);
        Lifetime.Run(Files.Holds.RunAsync);
        Lifetime.Run(Files.Splicer.RunAsync);
        Lifetime.Run(Files.QuotaKeeper.RunAsync);
        Lifetime.Run(Files.EarlierCalls.RunAsync);
    }

    /// <summary>
    /// Waits for the lease, and until a restore would find the root and the key on which handles rest.
    /// </summary>
    public async Task UntilServingAsync(CancellationToken cancellation)
    {
        await Journal.InBucket.UntilAsync(Gate.Run(FirstRestorableChange), cancellation);
        await Journal.InBucket.Work.UntilAsync(() => Gate.IsServing, cancellation);
    }

    public async Task StartMaintenanceAsync()
    {
        // A new volume has its reserve before the first write can fill the bucket.
        if (ids.Epoch == 1)
        {
            await reserve.AdjustAsync();
        }

        Lifetime.Run(reserve.RunAsync);
        var options = site.Options;
        var relocator = NewRelocator();
        Lifetime.Run(new Packer(options.Tuning, Lifetime, Gate, tables, Journal, relocator).RunAsync);
        Lifetime.Run(new Compactor(options.Tuning, site.Environment.Time, Lifetime, Gate, tables, relocator).RunAsync);
        Lifetime.Run(History.RunAsync);
        Lifetime.Run(new Collector(options, site.Bucket, Lifetime, Gate, tables, Journal).RunAsync);
        Lifetime.Run(new OrphanSweep(options, site.Bucket, Lifetime, Gate, tables, ids, Journal).RunAsync);
        if (options.SnapshotSchedule.Count > 0)
        {
            Lifetime.Run(new SnapshotSchedule(options, site.Environment, Lifetime, Flusher, History).RunAsync);
        }
    }

    /// <summary>A later writer could not tell when a clock that was ahead came back.</summary>
    public void RecordClockStep()
    {
        static bool Record(Journal journal)
        {
            journal.RecordClockStep();
            return true;
        }

        // If the volume has stopped, the wait that follows tells why.
        if (!Journal.IsReadOnly)
        {
            Gate.Answer(Journal, Record, busy: false, needsLease: false);
        }
    }

    public Adopter NewAdopter(string location) => new(site.Options, Gate, tables, Journal, NewRelocator(), location);

    public Task<Snapshot> RollBackAsync(Restored past, CancellationToken cancellation) =>
        new RollBacker(site, Gate, tables, ids, Journal, checkpointer, History, Lister).RunAsync(past, cancellation);

    public VolumeStatus Measure()
    {
        var store = site.Bucket.Store;
        var (free, total) = site.Environment.Disk.Measure(site.Directory.Root);
        using (Gate.Enter())
        {
            var (counters, outbox) = (tables.Counters, Journal.Outbox);
            var since = new[] { Flusher.Since, outbox.Since }.Min();
            return new VolumeStatus
            {
                Epoch = Journal.Position.Epoch,
                LogSequence = Journal.Position.Sequence,
                DirtyBytes = Flusher.DirtyBytes,
                DirtyLimit = writeBack.Limit,
                PendingBytes = Flusher.DirtyBytes + outbox.Bytes + outbox.StagedBytes,
                PendingAge = since is null ? TimeSpan.Zero : site.Environment.Time.GetElapsedTime(since.Value),
                Files = counters[Counter.Files],
                LiveBytes = counters[Counter.UsedBytes],
                StoredBytes = counters[Counter.StoredBytes] + reserve.Bytes
                    + Journal.Position.Bytes - counters[Counter.LogCondemnedBytes],
                CacheBytes = cache.Bytes,
                CacheLimit = site.Options.CacheSize,
                CacheHits = reader.Hits,
                CacheMisses = reader.Misses,
                ChecksumFailures = Files.Reading.Failures,
                CacheChecksumFailures = cache.Damage,
                OriginalFailures = reader.OriginalFailures,
                StoreError = site.Environment.Health.Error ?? (store.IsFull ? store.FullMessage : null),
                Damage = Damage.Reports.ConvertAll(report => report.Text),
                DiskError = Journal.DiskError,
                DiskFreeBytes = free,
                DiskTotalBytes = total,
                ReplicaLag = replica?.Lag ?? TimeSpan.Zero,
                LockHeld = Gate.Times.Held,
                LockWaited = Gate.Times.Waited,
                IsFenced = Lifetime.Failure is FencedException,
            };
        }
    }

    /// <summary>Stops all work, and closes the data directory.</summary>
    public async ValueTask DisposeAsync()
    {
        await Lifetime.DisposeAsync();
        await shelf.DisposeAsync();
        using (Gate.Enter())
        {
            CloseMetadata();
        }

        backlog.Dispose();
        cache.Dispose();
        site.Dispose();
    }

    /// <summary>What clients know the file system by. A view must not be taken for the live volume.</summary>
    private Guid ViewId(Role role)
    {
        if (role == Role.Writer)
        {
            return site.Bucket.Id;
        }

        // All replicas share one id, so that a handle from one is good at the next.
        return new Guid(XxHash128.Hash(site.Bucket.Id.ToByteArray(), role == Role.Past ? tables.LastChange : 0));
    }

    private Relocator NewRelocator() => new(
        site.Options.Tuning, site.Environment.Logger, Lifetime, Gate, tables, buffers, Journal, Damage, reader, writer);

    /// <summary>The result owns the snapshot, which is disposed if this fails.</summary>
    private OpenSnapshot Open(Restored snapshot)
    {
        try
        {
            return Compose(snapshot);
        }
        catch
        {
            snapshot.Dispose();
            throw;
        }
    }

    /// <summary>Puts together the parts that read a snapshot. They share the present's read cache.</summary>
    private OpenSnapshot Compose(Restored snapshot)
    {
        var (options, environment, past) = (site.Options, site.Environment, snapshot.Metadata);
        var lifetime = new Lifetime(environment.Time);
        var gate = new VolumeLock(lifetime);
        using var held = gate.Enter();
        var journal = new Journal(options, environment, lifetime, gate, past, backlog, isReadOnly: true);
        var damage = new KnownDamage(gate, past.Tables, journal);
        var dirty = new WriteBackCache(options, environment, gate, buffers);
        var link = new LinkEstimate(environment.Time);
        var flusher = new Flusher(
            options, environment, site.Bucket.Store, link, lifetime, gate, past.Tables, ids, dirty, journal, writer);
        var files = new FileSystem(
            site, lifetime, gate, past.Tables, ids, default, journal, damage, dirty, flusher, reader, replica: null);
        return new OpenSnapshot(snapshot, lifetime, gate, files);
    }

    private long FirstRestorableChange() => tables.Records.Resumptions() is [.., var last]
        ? tables.History.Checkpoints().Find(row => row.Checkpoint.Id == last.Checkpoint).Named
        : 1;

    private void CloseMetadata()
    {
        try
        {
            LocalMetadata.NoteDamage(metadata.Path, Lifetime.Failure);
            if (Lifetime.Failure is null or FencedException)
            {
                metadata.Commit();
            }
        }
        catch (Exception error) when (error is MetadataException)
        {
            // Nothing that was acknowledged rests on this: the next start learns the rest from the bucket.
        }

        metadata.Dispose();
    }

    private async Task WatchDiskAsync()
    {
        while (true)
        {
            await Lifetime.DelayAsync(site.Options.Tuning.MaintenanceInterval);

            // A checkpoint needs room for a copy of the metadata.
            cache.Reserve(Gate.Run(() => tables.Bytes));
        }
    }
}
