using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>
/// Lets the log go on from an image of this gateway's metadata, where the log itself does not lead there.
/// </summary>
/// <remarks>
/// The image lies just after this writer's fence and takes the outbox's place. The first log object after it names it,
/// so a restore needs nothing from before. A follower that cannot get there through the log restores afresh.
/// </remarks>
internal static class Resumer
{
    /// <summary>Uploads the image, and leaves in the outbox only the change set that names it.</summary>
    /// <param name="leftOut">Staged chunks that are dead, and are condemned instead of uploaded.</param>
    public static async Task RunAsync(
        VolumeSite site,
        MetadataStore metadata,
        EpochCounter ids,
        List<ChunkId> leftOut,
        CancellationToken cancellation)
    {
        await new StagedRepair(site, metadata, ids).UploadAllAsync(leftOut, cancellation);
        metadata.Commit();
        site.Directory.MakeRoom();
        using var scratch = site.Directory.NewScratch();
        await new ImageAudit(site).VerifyAsync(ImageCopy.Make(metadata.Path, scratch.Path), cancellation);

        var before = metadata.Local.WithUnsoundLog(metadata.Local.Position.Sequence + 1);
        var position = before.Position with { LastChange = metadata.Tables.LastChange };
        var time = new Timestamp(metadata.Tables.Counters[Counter.LastChangeTime]);
        var checkpoint = await UploadAsync(
            site, new Checkpoint(new(ids.Next()), position, time, 0, 0, IsRollBack: false), scratch.Path, cancellation);

        var isAfterBreak = before.UnsoundFrom < position.Sequence || before.Position != position;
        var resumption = new Resumption(checkpoint.Id, before.UnsoundFrom, isAfterBreak);
        metadata.Local = before with { Position = position, UnsoundFrom = 0 };
        var condemned = leftOut.Where(id => metadata.Tables.Chunks.Find(id) is not null)
            .Select(id => new CondemnChunk(id));
        metadata.Append([new PutCheckpoint(checkpoint), resumption.Put(), .. condemned], site.Environment.Now);
        await metadata.CommitDurablyAsync(site.Environment.Disk);
    }

    private static async Task<Checkpoint> UploadAsync(
        VolumeSite site, Checkpoint checkpoint, string image, CancellationToken cancellation)
    {
        var store = site.Bucket.Store;
        try
        {
            return await new CheckpointStore(site).UploadAsync(checkpoint, image, WhenFull.UseReserve, cancellation);
        }
        catch (StoreException full) when (full.Fault == StoreFault.Full)
        {
            // Nothing will ever name these parts, and they hold the room that the reserve gave up.
            var parts = new List<string>();
            await foreach (var part in store.ListAsync(Keys.Folder(checkpoint.Id), null, cancellation))
            {
                parts.Add(part.Key);
            }

            await store.DeleteAsync(parts, cancellation);
            throw;
        }
    }
}
