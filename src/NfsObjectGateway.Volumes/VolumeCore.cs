using Microsoft.Extensions.Logging;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes;

/// <summary>What all parts of an open volume share.</summary>
internal sealed class VolumeCore(VolumeSite site, MetadataStore metadata, bool isReadOnly)
{
    /// <summary>
    /// The volume's lock. It guards the metadata, the journal and dirty data, and is never held for the store.
    /// </summary>
    public Lock Gate { get; } = new();

    public Lifetime Lifetime { get; } = new(site.Environment.Time);

    public BufferPool Buffers { get; } = new(site.Memory.PooledBytes);

    public uint Epoch { get; } = metadata.Local.Position.Epoch;

    /// <summary>For the ids of chunks, inline data and checkpoints.</summary>
    public EpochCounter Ids { get; } = new(metadata.Local.Position.Epoch);

    /// <summary>Null unless the volume has standbys.</summary>
    public Lease? Lease { get; } = site.Options.Standby && !isReadOnly ? new(site.Environment.Time) : null;

    /// <summary>Whether calls may be answered. Ask under the lock.</summary>
    public bool IsServing => !Lifetime.IsStopped && Lease?.IsHeld != false;

    public bool IsReadOnly => isReadOnly;

    /// <summary>
    /// What clients know the file system by. A view of the past must not be taken for the live volume.
    /// </summary>
    public Guid ViewId { get; init; } = site.Bucket.Id;

    public VolumeSite Site => site;

    public MetadataStore Metadata => metadata;

    public Tables Tables => metadata.Tables;

    public VolumeOptions Options => site.Options;

    public Tuning Tuning => site.Options.Tuning;

    public VolumeBucket Bucket => site.Bucket;

    public IDisk Disk => site.Environment.Disk;

    public TimeProvider Time => site.Environment.Time;

    public ILogger Logger => site.Environment.Logger;

    public CancellationToken Stopping => Lifetime.Stopping;

    public Timestamp Now => Timestamp.From(Time.GetUtcNow());

    public Condition NewCondition() => Lifetime.NewCondition(Gate);

    public void Locked(Action step) => Locked(() =>
    {
        step();
        return true;
    });

    /// <summary>Runs a step under the lock, unless the volume has stopped and its metadata may be closed.</summary>
    /// <exception cref="OperationCanceledException">The volume has stopped.</exception>
    public T Locked<T>(Func<T> step)
    {
        lock (Gate)
        {
            return Lifetime.IsStopped ? throw new OperationCanceledException(Stopping) : step();
        }
    }
}
