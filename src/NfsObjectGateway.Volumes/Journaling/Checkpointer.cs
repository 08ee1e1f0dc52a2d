using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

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
    /// <summary>Puts a checkpoint of the present state in the bucket. It counts once a change names it.</summary>
    /// <exception cref="IOException">The data directory has no room for the image.</exception>
    public async Task<Checkpoint> UploadAsync()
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
                return (shipper.EndObjectAsync(), new Timestamp(metadata.Tables.Counters[Counter.LastChangeTime]));
            });
            copy.Copy();
        }
        catch (MetadataException error) when (error.Fault == MetadataFault.Disk)
        {
            await (boundary ?? Task.CompletedTask);
            throw new IOException(error.Message, error);
        }
        catch (MetadataException error)
        {
            lifetime.Fail(error);
            throw;
        }

        var checkpoint = new Checkpoint(new(ids.Next()), await boundary, time, 0, 0, IsRollBack: false);
        return await new CheckpointStore(site).UploadAsync(checkpoint, scratch.Path, lifetime.Stopping);
    }

    public async Task TakeAsync()
    {
        var checkpoint = await UploadAsync();
        await journal.InBucket.UntilAsync(gate.Run(() => journal.Append([new PutCheckpoint(checkpoint)])));
    }
}
