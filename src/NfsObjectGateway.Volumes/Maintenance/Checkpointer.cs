using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Takes checkpoints while the volume goes on changing. One caller at a time.</summary>
internal sealed class Checkpointer(
    VolumeSite site,
    Lifetime lifetime,
    VolumeLock gate,
    MetadataStore metadata,
    EpochCounter ids,
    Journal journal,
    Shipper shipper)
{
    private readonly ImageAudit audit = new(site);
    private readonly BaseAudit bases = new(site);

    /// <summary>Puts a checkpoint of the present state in the bucket. It counts once a change names it.</summary>
    /// <param name="below">What it is to be a delta on, if the log allows, or null for an image.</param>
    /// <exception cref="IOException">The data directory has no room for the image, or the bucket has none.</exception>
    public async Task<Checkpoint> UploadAsync(Checkpoint? below)
    {
        try
        {
            var delta = below is null ? null : await TryUploadDeltaAsync(below);
            var checkpoint = delta ?? await UploadImageAsync();
            bases.NoteSound(checkpoint);
            return checkpoint;
        }
        catch (MetadataException damage)
        {
            lifetime.Fail(damage);
            throw;
        }
    }

    /// <inheritdoc cref="UploadAsync"/>
    public async Task TakeAsync(Checkpoint? below)
    {
        var checkpoint = await UploadAsync(below);
        await journal.InBucket.UntilAsync(gate.Run(() => journal.Append([new PutCheckpoint(checkpoint)])));
    }

    // It is made from the bucket's own log, so nothing that is wrong with this disk's database can get into it.
    private async Task<Checkpoint?> TryUploadDeltaAsync(Checkpoint below)
    {
        var needed = gate.Run(() => new CheckpointChains(metadata.Tables).Chain(below.Id).ToList());
        if (!await bases.IsSoundAsync(needed, lifetime.Stopping))
        {
            return null;
        }

        var (boundary, time) = gate.Run(EndLogObject);
        var position = await boundary;
        using var scratch = site.Directory.NewScratch();
        var log = new LogStore(site.Bucket);
        if (!await DeltaFile.TryWriteAsync(scratch.Path, log, below.Position, position, lifetime.Stopping))
        {
            return null;
        }

        var delta = new Checkpoint(NextId(), position, time, 0, 0, IsRollBack: false) { Base = below.Id };
        return await SendAsync(delta, scratch.Path);
    }

    // Files of two snapshots with one tag would have the same file ids.
    private CheckpointId NextId()
    {
        var taken = gate.Run(metadata.Tables.History.Snapshots).Select(snapshot => snapshot.Key.Tag).ToHashSet();
        var id = ids.Next();
        while (taken.Contains(SnapshotKey.Of(id).Tag))
        {
            id = ids.Next();
        }

        return new(id);
    }

    private (Task<LogPosition> Boundary, Timestamp Time) EndLogObject() =>
        (shipper.EndObjectAsync(), new Timestamp(metadata.Tables.Counters[Counter.LastChangeTime]));

    private async Task<Checkpoint> UploadImageAsync()
    {
        // Filling the disk on the way to finding that out would stall every change.
        var needed = gate.Run(() => metadata.Tables.Bytes) / 8 * 9;
        if (site.Environment.Disk.Measure(site.Directory.Root).Free < needed)
        {
            throw new IOException($"A checkpoint needs {(needed >> 20) + 1} MiB free in {site.Directory.Root}.");
        }

        using var scratch = site.Directory.NewScratch();
        Task<LogPosition>? boundary = null;
        Timestamp time;
        List<string> flaws;
        try
        {
            using var copy = new ImageCopy(metadata.Path, scratch.Path);
            (boundary, time) = gate.Run(() =>
            {
                if (metadata.TryCommit() is { } full)
                {
                    throw new IOException(full.Message, full);
                }

                copy.Freeze();
                return EndLogObject();
            });
            flaws = copy.Copy();
        }
        catch (MetadataException error) when (error.Fault == MetadataFault.Disk)
        {
            await (boundary ?? Task.CompletedTask);
            throw new IOException(error.Message, error);
        }

        var checkpoint = new Checkpoint(NextId(), await boundary, time, 0, 0, IsRollBack: false);
        await audit.VerifyAsync(flaws, lifetime.Stopping);
        return await SendAsync(checkpoint, scratch.Path);
    }

    private async Task<Checkpoint> SendAsync(Checkpoint checkpoint, string path)
    {
        try
        {
            return await new CheckpointStore(site).UploadAsync(checkpoint, path, WhenFull.GiveUp, lifetime.Stopping);
        }
        catch (StoreException full) when (full.Fault == StoreFault.Full)
        {
            await CondemnPartsAsync(checkpoint.Id);
            throw new IOException(full.Message, full);
        }
    }

    private async Task CondemnPartsAsync(CheckpointId id)
    {
        var parts = new List<Change>();
        await foreach (var part in site.Bucket.Store.ListAsync(Keys.Folder(id), null, lifetime.Stopping))
        {
            parts.Add(new CondemnOrphan(part.Key));
        }

        if (parts.Count > 0)
        {
            gate.Run(() => journal.Append(parts));
        }
    }
}
