using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>
/// Chunks that are durable on the local disk and wait there for their upload. The log waits with them.
/// </summary>
internal sealed class Staging(VolumeCore core, Journal journal)
{
    private readonly string folder = core.Site.Directory.Staged;
    private readonly Slots uploads = new(core.Site.Memory.Uploads, core.Lifetime);

    /// <summary>Takes up the uploads that the last run left, and drops the chunks that it never published.</summary>
    public void Resume(IEnumerable<EncodedSet> outbox)
    {
        var files = Directory.GetFiles(folder).ToHashSet();
        foreach (var put in outbox.SelectMany(encoded => encoded.Set.Changes).OfType<PutChunk>())
        {
            // A file is deleted only after its upload.
            if (files.Remove(PathOf(put.Chunk.Id)))
            {
                Upload(put.Chunk);
            }
        }

        foreach (var file in files)
        {
            File.Delete(file);
        }
    }

    /// <returns>False if the disk has no room for the chunk.</returns>
    public async Task<bool> TryStageAsync(Chunk chunk, ReadOnlyMemory<byte> stored)
    {
        // A quarter of what is free stays so, because a full disk would stop the metadata as well.
        var staged = core.Locked(() => journal.Outbox.StagedBytes) + stored.Length;
        if (staged > Math.Min(core.Tuning.StagingSize, core.Disk.Measure(folder).Free * 3))
        {
            return false;
        }

        try
        {
            await core.Disk.CreateAsync(PathOf(chunk.Id), stored);
        }
        catch (IOException)
        {
            return false;
        }

        Upload(chunk);
        return true;
    }

    /// <summary>Reads part of a chunk's object, or gives null if it is not staged.</summary>
    public int? TryRead(ChunkId chunk, long offset, Span<byte> destination)
    {
        var path = PathOf(chunk);
        try
        {
            using var file = File.Exists(path) ? File.OpenHandle(path) : null;
            return file is null ? null : RandomAccess.Read(file, destination, offset);
        }
        catch (FileNotFoundException)
        {
            return null;
        }
    }

    private void Upload(Chunk chunk)
    {
        lock (core.Gate)
        {
            journal.Outbox.Stage(chunk);
        }

        core.Lifetime.Run(async () =>
        {
            using (await uploads.TakeAsync())
            {
                using var buffer = core.Buffers.Borrow(chunk.StoredLength);
                var length = TryRead(chunk.Id, 0, buffer.Span)
                    ?? throw new VolumeException($"{PathOf(chunk.Id)} was deleted before its upload.");
                await core.Bucket.Store.PutAsync(Keys.Chunk(chunk.Id), buffer.Memory[..length], core.Stopping);
            }

            File.Delete(PathOf(chunk.Id));
            lock (core.Gate)
            {
                journal.Outbox.Unstage(chunk.Id);
                journal.InBucket.Work.Pulse();
            }
        });
    }

    private string PathOf(ChunkId chunk) => Path.Combine(folder, $"{chunk.Value:x16}");
}
