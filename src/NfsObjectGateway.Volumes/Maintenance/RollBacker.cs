using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Brings a past tree back as one more change. Nothing else may be writing to the volume.</summary>
internal sealed class RollBacker(
    VolumeSite site,
    VolumeLock gate,
    Tables tables,
    EpochCounter ids,
    Journal journal,
    Checkpointer checkpointer,
    History history,
    SnapshotLister lister)
{
    private const int Page = 1000;

    /// <returns>The snapshot of the state before, which undoes this.</returns>
    public async Task<Snapshot> RunAsync(Restored past, CancellationToken cancellation)
    {
        CheckChunksAreKept(past.Metadata.Tables);
        var names = history.Snapshots.Select(snapshot => snapshot.Name).ToHashSet();
        var name =
            Enumerable.Range(1, names.Count + 1).Select(n => $"before-restore-{n}").First(n => !names.Contains(n));
        var undo = await history.CreateAsync(name, isWhole: true, cancellation);

        using var scratch = site.Directory.NewScratch();
        ImageCopy.Make(past.Metadata.Path, scratch.Path);
        var time = new Timestamp(past.Metadata.Tables.Counters[Counter.LastChangeTime]);
        var image = await new CheckpointStore(site).UploadAsync(
            new Checkpoint(new(ids.Next()), default, time, 0, 0, IsRollBack: true),
            scratch.Path,
            WhenFull.GiveUp,
            cancellation);
        var number = gate.Run(() => journal.Append(new RollBack(image, ids.Epoch), scratch.Path));
        await journal.InBucket.UntilAsync(number, cancellation);

        // After this one, a restore no longer rests on the image alone.
        await checkpointer.TakeAsync(below: null);
        await lister.UpdateAsync(cancellation);
        return undo;
    }

    // The past was rebuilt before this gateway took the volume, and the last one may have collected on meanwhile.
    private void CheckChunksAreKept(Tables past)
    {
        for (var after = default(ChunkId); past.Chunks.All(after, Page) is [_, ..] page; after = page[^1].Id)
        {
            if (gate.Run(() => page.Exists(chunk => chunk.Live > 0 && tables.Chunks.Find(chunk.Id) is null)))
            {
                throw new VolumeException("That point has just left the history. Give a later time or a snapshot.");
            }
        }
    }
}
