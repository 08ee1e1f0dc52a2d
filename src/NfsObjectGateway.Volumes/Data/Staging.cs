using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>
/// Chunks that are durable on the local disk and wait there for their upload. The log waits with them.
/// </summary>
internal sealed class Staging(VolumeSite site, Lifetime lifetime, VolumeLock gate, BufferPool buffers, Journal journal)
{
    private readonly string folder = site.Directory.Staged;
    private readonly Slots uploads = new(site.Options.Budget.Uploads, lifetime);

    /// <summary>Verifies what was read from a staged file, and renews its header, which has no checksum.</summary>
    public static void PrepareUpload(VolumeBucket bucket, Chunk chunk, Span<byte> stored, string path)
    {
        if (ChunkSeals.Verify(bucket, chunk, stored).Contains(false))
        {
            throw new VolumeException(
                $"{path} was damaged or deleted before its upload. Start the gateway again: it mends what it can, "
                + "and names the rest.");
        }

        VolumeBucket.WriteHeader(stored, ObjectKind.Chunk);
    }

    /// <summary>Takes up the uploads that the last run left, and drops the chunks that it never published.</summary>
    public void Resume(IEnumerable<EncodedSet> outbox)
    {
        var files = Directory.GetFiles(folder).ToHashSet();
        foreach (var put in outbox.SelectMany(encoded => encoded.Set.Changes).OfType<PutChunk>())
        {
            // The start has seen to it that a chunk without a file is in the bucket.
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
        var staged = gate.Run(() => journal.Outbox.StagedBytes) + stored.Length;
        if (site.Bucket.Store.IsFull
            || staged > Math.Min(site.Options.Tuning.StagingSize, site.Environment.Disk.Measure(folder).Free * 3))
        {
            return false;
        }

        try
        {
            await site.Environment.Disk.CreateAsync(PathOf(chunk.Id), stored);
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
        using (gate.Enter())
        {
            journal.Outbox.Stage(chunk);
        }

        lifetime.Run(async () =>
        {
            using (await uploads.TakeAsync())
            {
                using var buffer = buffers.Borrow(chunk.StoredLength);
                var length = TryRead(chunk.Id, 0, buffer.Span) ?? 0;
                PrepareUpload(site.Bucket, chunk, buffer.Span[..length], PathOf(chunk.Id));
                await site.Bucket.Store.PutAsync(
                    Keys.Chunk(chunk.Id), buffer.Memory, lifetime.Stopping, WhenFull.UseReserve);
            }

            File.Delete(PathOf(chunk.Id));
            using (gate.Enter())
            {
                journal.Outbox.Unstage(chunk.Id);
                journal.InBucket.Work.Pulse();
            }
        });
    }

    private string PathOf(ChunkId chunk) => site.Directory.StagedFile(chunk.Value);
}
