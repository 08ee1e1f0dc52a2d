using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes;

/// <summary>An open volume: a file system whose truth is in the bucket.</summary>
/// <remarks>
/// What cannot be done throws <see cref="VolumeException"/>, or while opening <see cref="StoreException"/>,
/// with a message for the user.
/// </remarks>
internal sealed class Volume : IAsyncDisposable
{
    private readonly Engine engine;
    private int disposals;

    private Volume(VolumeSite site, MetadataStore metadata, Engine.Role role, EpochCounter? ids = null)
    {
        site.Bucket.Store.WaitOutEverything();
        engine = new Engine(site, metadata, role, ids ?? new(metadata.Local.Position.Epoch, Guid.Empty));
        Trees = new VolumeTrees(engine, AsWriterAsync);
    }

    /// <summary>Tells how long each commit or stable write that succeeded had to wait.</summary>
    public event Action<TimeSpan> Committed
    {
        add => engine.Files.Writing.Committed += value;
        remove => engine.Files.Writing.Committed -= value;
    }

    public IFileSystem Files => engine.Served;

    public VolumeTrees Trees { get; }

    public IRecords Records => engine.Records;

    /// <summary>Ends when the volume stops. If it was fenced or failed, it faults with the reason.</summary>
    public Task Stopped => engine.Lifetime.Stopped;

    /// <inheritdoc cref="IFileSystem.IsServing"/>
    public bool IsServing => engine.Gate.IsServing;

    public VolumeStatus Status => engine.Measure();

    public IReadOnlyList<Snapshot> Snapshots => engine.History.Snapshots;

    /// <inheritdoc cref="OriginalTables.Sources"/>
    public IReadOnlyList<PlainSource> Sources => engine.Sources;

    /// <summary>
    /// Opens a volume as its writer. An empty prefix becomes one, and an empty data directory is restored.
    /// </summary>
    public static async Task<Volume> OpenAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        var site = await VolumeSite.OpenAsync(options, environment, write: true, cancellation);
        var volume = await TakeAsync(site, progress, cancellation);
        try
        {
            await volume.WhileOpenAsync(volume.engine.StartMaintenanceAsync().WaitAsync(cancellation));
            return volume;
        }
        catch
        {
            await volume.DisposeAsync();
            throw;
        }
    }

    /// <summary>Opens a live volume for reading, and follows its writer. It writes nothing to the store.</summary>
    public static async Task<Volume> OpenReplicaAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        var site = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        MetadataStore? metadata = null;
        try
        {
            metadata = await Replica.OpenAsync(site, progress, cancellation);
            return new Volume(site, metadata, Engine.Role.Replica);
        }
        catch
        {
            metadata?.Dispose();
            site.Dispose();
            throw;
        }
    }

    /// <summary>Opens a point in the past for reading. It writes nothing to the store.</summary>
    /// <param name="point">Null for the newest moment that the bucket holds.</param>
    public static async Task<Volume> OpenPastAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        PastPoint? point,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        var site = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        Restored? past = null;
        try
        {
            // No metadata tells which history a cache in this data directory belongs to.
            site.Directory.DropCache();
            past = point is null
                ? await new Restorer(site, progress).PresentAsync(cancellation)
                : await new PastRestorer(site, progress).RestoreAsync(point, cancellation);
            return new Volume(site, past.Metadata, Engine.Role.Past);
        }
        catch
        {
            past?.Dispose();
            site.Dispose();
            throw;
        }
    }

    /// <summary>Rolls the volume back to a point in the past. That fences any gateway that is serving it.</summary>
    /// <param name="confirm">Is asked before anything is changed.</param>
    /// <returns>The snapshot that undoes this, or null if it was not confirmed.</returns>
    public static async Task<Snapshot?> RollBackAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        PastPoint point,
        Func<RollBackPlan, bool> confirm,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        using var site = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        using var past = await new PastRestorer(site, progress).RestoreByLogAsync(point, cancellation);
        if (!confirm(await RollBackPlan.MakeAsync(site, past, cancellation)))
        {
            return null;
        }

        await site.ProbeAsync(cancellation);
        await using var volume = await TakeAsync(site, progress, cancellation);
        var engine = volume.engine;
        using var interruption = cancellation.Register(() => engine.Lifetime.Fail(new VolumeException(
            "The restore was interrupted. It has taken effect whole or not at all: run it again.")));
        return await volume.WhileOpenAsync(engine.RollBackAsync(past, cancellation));
    }

    /// <summary>Makes a volume whose log is damaged whole again, with all that came before the damage.</summary>
    /// <param name="confirm">Is told what would be lost, before anything is changed.</param>
    /// <returns>What was done, or null if it was not confirmed.</returns>
    public static async Task<SalvagePlan?> SalvageAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        Func<SalvagePlan, bool> confirm,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        using var site = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        if (await new Salvager(site, progress).RunAsync(confirm, cancellation) is not { } plan)
        {
            return null;
        }

        await using var volume = await TakeAsync(site, progress, cancellation);
        await volume.WhileOpenAsync(volume.engine.Lister.UpdateAsync(cancellation));
        await volume.DrainAsync(cancellation);
        return plan;
    }

    /// <summary>Works on one batch of an import, and clears away what that leaves unfinished.</summary>
    public async Task<T> ImportAsync<T>(ImportTerms terms, Func<ImportBatch, Task<T>> work)
    {
        RequireWriter();
        using var batch = engine.Files.Imports.BeginBatch(terms);
        return await WhileOpenAsync(work(batch));
    }

    /// <summary>Makes a directory show the objects of a source where they lie, or brings it up to date.</summary>
    /// <param name="report">Is told what became of each path.</param>
    public Task ImportInPlaceAsync(
        ImportTerms terms,
        PlainSource source,
        TreePath top,
        IAsyncEnumerable<ListedEntry> listing,
        Action<TreePath, ImportOutcome> report,
        CancellationToken cancellation)
    {
        RequireWriter();
        var import = engine.Files.Imports.BeginInPlace(terms, source, top, report);
        return WhileOpenAsync(import.RunAsync(listing, cancellation));
    }

    /// <summary>Copies into chunks all that files read in place from under <c>s3://BUCKET/PREFIX</c>.</summary>
    /// <inheritdoc cref="Maintenance.Adopter.RunAsync"/>
    public Task<long> AdoptAsync(string location, Action<long> copied, CancellationToken cancellation)
    {
        RequireWriter();
        return WhileOpenAsync(engine.NewAdopter(location).RunAsync(copied, cancellation));
    }

    /// <summary>Forgets what is known to be damaged or lost. Damage that is met again is reported again.</summary>
    public async Task<List<string>> DismissDamageAsync(CancellationToken cancellation)
    {
        RequireWriter();
        var dismissed = engine.Damage.Dismiss().ConvertAll(report => report.Text);
        await WhileOpenAsync(engine.Journal.InBucket.UntilAsync(engine.Journal.LastChange, cancellation));
        return dismissed;
    }

    /// <summary>Completes when the bucket alone holds everything that was written before the call.</summary>
    public async Task DrainAsync(CancellationToken cancellation)
    {
        await WhileOpenAsync(engine.Flusher.FlushAllAsync(cancellation));
        engine.RecordClockStep();
        await WhileOpenAsync(
            engine.Journal.InBucket.UntilAsync(Files.IsReadOnly ? 0 : engine.Journal.LastChange, cancellation));
    }

    /// <summary>After a drain, stops answering and lets a standby take over at once.</summary>
    public Task ResignAsync(CancellationToken cancellation) =>
        WhileOpenAsync(engine.Shipper.ResignAsync(cancellation).AsTask());

    /// <summary>Pins, under a name, everything that was written before the call.</summary>
    public Task<Snapshot> CreateSnapshotAsync(string name, CancellationToken cancellation) =>
        CreateSnapshotAsync(name, isWhole: false, cancellation);

    /// <param name="isWhole">Whether it must be an image of its own, and no delta.</param>
    public async Task<Snapshot> CreateSnapshotAsync(string name, bool isWhole, CancellationToken cancellation)
    {
        RequireWriter();
        await WhileOpenAsync(engine.Flusher.FlushAllAsync(cancellation));
        return await WhileOpenAsync(engine.History.CreateAsync(name, isWhole, cancellation));
    }

    public Task DeleteSnapshotAsync(string name, CancellationToken cancellation)
    {
        RequireWriter();
        return WhileOpenAsync(engine.History.DeleteAsync(name, cancellation));
    }

    /// <summary>Stops at once, as a crash would that keeps the disk. Drain first to lose no dirty data.</summary>
    public async ValueTask DisposeAsync()
    {
        if (Interlocked.Increment(ref disposals) == 1)
        {
            await engine.DisposeAsync();
        }
    }

    /// <summary>Becomes the writer. The volume owns the site from here on, even if this fails.</summary>
    private static async Task<Volume> TakeAsync(
        VolumeSite site, IProgress<VolumeProgress>? progress, CancellationToken cancellation)
    {
        MetadataStore? metadata = null;
        Volume? volume = null;
        try
        {
            var succession = new Succession(site, progress, (now, epoch) => FileSystem.Format(new Moment(now, epoch)));
            (metadata, var ids) = await succession.RunAsync(cancellation);
            volume = new Volume(site, metadata, Engine.Role.Writer, ids);
            volume.engine.StartWriting();

            await volume.WhileOpenAsync(volume.engine.UntilServingAsync(cancellation));
            return volume;
        }
        catch (Exception failure)
        {
            LocalMetadata.NoteDamage(site.Directory.Metadata, failure);
            await (volume?.DisposeAsync() ?? default);
            metadata?.Dispose();
            site.Dispose();
            throw;
        }
    }

    private void RequireWriter()
    {
        if (Files.IsReadOnly)
        {
            throw new VolumeException("This gateway only reads. Ask the one that writes the volume.");
        }
    }

    private Task AsWriterAsync(Func<Task> work)
    {
        RequireWriter();
        return WhileOpenAsync(work());
    }

    private async Task<T> WhileOpenAsync<T>(Task<T> work)
    {
        await WhileOpenAsync((Task)work);
        return await work;
    }

    private async Task WhileOpenAsync(Task work)
    {
        try
        {
            await work;
        }
        catch (OperationCanceledException) when (engine.Lifetime.IsStopped)
        {
            throw engine.Lifetime.Failure as VolumeException
                ?? new VolumeException("The volume has stopped.", engine.Lifetime.Failure);
        }
    }
}
