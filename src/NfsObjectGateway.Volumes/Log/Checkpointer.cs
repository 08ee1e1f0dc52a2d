using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>Takes checkpoints while the volume goes on changing. One caller at a time.</summary>
internal sealed class Checkpointer(VolumeCore core, Journal journal, Shipper shipper)
{
    /// <summary>Puts a checkpoint of the present state in the bucket. It counts once a change names it.</summary>
    /// <exception cref="IOException">The data directory has no room for the image.</exception>
    public async Task<Checkpoint> UploadAsync()
    {
        // Filling the disk on the way to finding that out would stall every change.
        var needed = core.Locked(() => core.Tables.Bytes) / 8 * 9;
        if (core.Disk.Measure(core.Site.Directory.Root).Free < needed)
        {
            throw new IOException($"A checkpoint needs {(needed >> 20) + 1} MiB free in {core.Site.Directory.Root}.");
        }

        using var scratch = core.Site.Directory.NewScratch();
        Task<LogPosition>? boundary = null;
        Timestamp time;
        try
        {
            using var copy = new ImageCopy(core.Metadata.Path, scratch.Path);
            (boundary, time) = core.Locked(() =>
            {
                core.Metadata.Commit();
                copy.Freeze();
                return (shipper.EndObjectAsync(), new Timestamp(core.Tables.Counters[Counter.LastChangeTime]));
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
            core.Lifetime.Fail(error);
            throw;
        }

        var checkpoint = new Checkpoint(new(core.Ids.Next()), await boundary, time, 0, 0, IsRollBack: false);
        return await new CheckpointStore(core.Site).UploadAsync(checkpoint, scratch.Path, core.Stopping);
    }

    public async Task TakeAsync()
    {
        var checkpoint = await UploadAsync();
        await journal.InBucket.UntilAsync(core.Locked(() => journal.Append([new PutCheckpoint(checkpoint)])));
    }
}
