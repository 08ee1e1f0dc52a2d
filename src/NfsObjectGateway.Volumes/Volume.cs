using System.IO.Hashing;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Maintenance;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes;

/// <summary>An open volume: a file system whose truth is in the bucket.</summary>
/// <remarks>
/// What cannot be done throws <see cref="VolumeException"/>, or while opening <see cref="Storage.StoreException"/>,
/// with a message for the user.
/// </remarks>
internal sealed class Volume : IAsyncDisposable
{
    private readonly VolumeCore core;
    private readonly Engine engine;
    private int disposals;

    private Volume(VolumeCore core, bool follows = false)
    {
        this.core = core;
        core.Bucket.Store.WaitOutEverything();
        engine = new Engine(core, follows);
        Records = new Records(core, engine.Journal);
    }

    /// <summary>Tells how long each commit or stable write that succeeded had to wait.</summary>
    public event Action<TimeSpan> Committed
    {
        add => engine.Files.Writing.Committed += value;
        remove => engine.Files.Writing.Committed -= value;
    }

    public IFileSystem Files => engine.Files;

    public IRecords Records { get; }

    /// <summary>Ends when the volume stops. If it was fenced or failed, it faults with the reason.</summary>
    public Task Stopped => core.Lifetime.Stopped;

    /// <summary>False once the volume has stopped, and while its lease has lapsed, also behind a hung lock.</summary>
    public bool IsServing
    {
        get
        {
            if (core.Lease is null || !core.Gate.TryEnter(Lease.Length))
            {
                return core.Lease is null && core.IsServing;
            }

            var isServing = core.IsServing;
            core.Gate.Exit();
            return isServing;
        }
    }

    public VolumeStatus Status => engine.Measure();

    public IReadOnlyList<Snapshot> Snapshots => engine.History.Snapshots;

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
        volume.engine.StartMaintenance();
        return volume;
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
            return new Volume(new VolumeCore(site, metadata, isReadOnly: true) { ViewId = ViewId(site, 0) }, true);
        }
        catch
        {
            metadata?.Dispose();
            site.Dispose();
            throw;
        }
    }

    /// <summary>Opens a point in the past for reading. It writes nothing to the store.</summary>
    public static async Task<Volume> OpenPastAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        PastPoint point,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        var site = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        Restored? past = null;
        try
        {
            past = await new PastRestorer(site, progress).RestoreAsync(point, cancellation);
            var id = ViewId(site, past.Metadata.Tables.LastChange);
            return new Volume(new VolumeCore(site, past.Metadata, isReadOnly: true) { ViewId = id });
        }
        catch
        {
            past?.Dispose();
            site.Dispose();
            throw;
        }
    }

    /// <summary>Rolls the volume back to a point in the past. That fences any gateway that is serving it.</summary>
    /// <param name="confirm">Is told the time of the point's last change, before anything is changed.</param>
    /// <returns>The snapshot that undoes this, or null if it was not confirmed.</returns>
    public static async Task<Snapshot?> RollBackAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        PastPoint point,
        Func<DateTimeOffset, bool> confirm,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        using var site = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        using var past = await new PastRestorer(site, progress).RestoreAsync(point, cancellation);
        if (!confirm(new Timestamp(past.Metadata.Tables.Counters[Counter.LastChangeTime]).ToDateTime()))
        {
            return null;
        }

        await site.ProbeAsync(cancellation);
        await using var volume = await TakeAsync(site, progress, cancellation);
        var engine = volume.engine;
        using var interruption = cancellation.Register(() => engine.Core.Lifetime.Fail(new VolumeException(
            "The restore was interrupted. It has taken effect whole or not at all: run it again.")));
        var rollBack = new RollBacker(engine.Core, engine.Journal, engine.Checkpointer, engine.History)
            .RunAsync(past, cancellation);
        await volume.WhileOpenAsync(rollBack);
        return await rollBack;
    }

    /// <summary>Completes when the bucket alone holds everything that was written before the call.</summary>
    public async Task DrainAsync(CancellationToken cancellation)
    {
        await WhileOpenAsync(engine.Flusher.FlushAllAsync(cancellation));
        await WhileOpenAsync(
            engine.Journal.InBucket.UntilAsync(core.IsReadOnly ? 0 : engine.Journal.LastChange, cancellation));
    }

    /// <summary>After a drain, stops answering and lets a standby take over at once.</summary>
    public Task ResignAsync(CancellationToken cancellation) =>
        WhileOpenAsync(engine.Shipper.ResignAsync(cancellation).AsTask());

    /// <summary>Pins, under a name, everything that was written before the call.</summary>
    public async Task<Snapshot> CreateSnapshotAsync(string name, CancellationToken cancellation)
    {
        RequireWriter();
        await WhileOpenAsync(engine.Flusher.FlushAllAsync(cancellation));
        var creation = engine.History.CreateAsync(name, cancellation);
        await WhileOpenAsync(creation);
        return await creation;
    }

    public Task DeleteSnapshotAsync(string name, CancellationToken cancellation)
    {
        RequireWriter();
        return WhileOpenAsync(engine.History.DeleteAsync(name, cancellation));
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

        engine.Cache.Dispose();
        core.Site.Dispose();
    }

    /// <summary>Becomes the writer. The volume owns the site from here on, even if this fails.</summary>
    private static async Task<Volume> TakeAsync(
        VolumeSite site, IProgress<VolumeProgress>? progress, CancellationToken cancellation)
    {
        MetadataStore? metadata = null;
        Volume? volume = null;
        try
        {
            metadata = await new Succession(site, progress).RunAsync(cancellation);
            volume = new Volume(new VolumeCore(site, metadata, isReadOnly: false));
            volume.engine.StartWriting();

            await volume.WhileOpenAsync(volume.engine.UntilServingAsync(cancellation));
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

    // All replicas share one id, so that a handle from one is good at the next.
    private static Guid ViewId(VolumeSite site, long point) => new(XxHash128.Hash(site.Bucket.Id.ToByteArray(), point));

    private void RequireWriter()
    {
        if (core.IsReadOnly)
        {
            throw new VolumeException("This gateway only reads. Ask the one that writes the volume.");
        }
    }

    private void CloseMetadata()
    {
        try
        {
            if (core.Lifetime.Failure is MetadataException { Fault: MetadataFault.Damage } damage)
            {
                File.WriteAllText(Runtime.DataDirectory.DamageNote(core.Metadata.Path), damage.Message);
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
