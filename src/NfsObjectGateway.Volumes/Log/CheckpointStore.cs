using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>Moves checkpoints between local files and the bucket.</summary>
internal sealed class CheckpointStore(VolumeSite site)
{
    private const int ParallelUploads = 2;
    private const int ParallelDownloads = 8;

    private readonly VolumeBucket bucket = site.Bucket;

    /// <summary>Gives the checkpoints that have a manifest, newest first. Some may not be named by the log.</summary>
    public async Task<List<CheckpointId>> ListAsync(CancellationToken cancellation)
    {
        var ids = new HashSet<CheckpointId>();
        await foreach (var item in bucket.Store.ListAsync(Keys.Checkpoints, null, cancellation))
        {
            if (Keys.ParseCheckpoint(item.Key) is { } id && item.Key == Keys.Manifest(id))
            {
                ids.Add(id);
            }
        }

        return [.. ids.OrderByDescending(id => id.Value)];
    }

    /// <summary>Whether a listing shows every object of some checkpoints at its size, and none archived.</summary>
    public async Task<bool> HoldsAsync(List<Checkpoint> checkpoints, CancellationToken cancellation)
    {
        var sizes = new Dictionary<string, long>();
        var before = Keys.Folder(new(checkpoints.Min(checkpoint => checkpoint.Id.Value) - 1));
        await foreach (var item in bucket.Store.ListAsync(Keys.Checkpoints, before, cancellation))
        {
            if (!item.InArchiveClass)
            {
                sizes[item.Key] = item.Size;
            }
        }

        return checkpoints.TrueForAll(checkpoint => checkpoint.ObjectKeys.All(sizes.ContainsKey)
            && checkpoint.ObjectKeys.Skip(1).Sum(part => sizes[part]) == checkpoint.StoredBytes);
    }

    public async Task<Checkpoint> ReadManifestAsync(CheckpointId id, CancellationToken cancellation)
    {
        var key = Keys.Manifest(id);
        var content = await bucket.ReadAsync(key, ObjectKind.Manifest, cancellation);
        return Binary.Decode(content, bucket.Describe(key), Checkpoint.Read);
    }

    /// <summary>Uploads an image or a delta, and last its manifest.</summary>
    /// <param name="whenFull">Does not count for a small image, which is what lets go of a long log.</param>
    /// <returns>The checkpoint with its parts and size filled in.</returns>
    public async Task<Checkpoint> UploadAsync(
        Checkpoint checkpoint, string image, WhenFull whenFull, CancellationToken cancellation)
    {
        using var file = File.OpenHandle(image);
        var length = RandomAccess.GetLength(file);
        var partSize = site.Options.Tuning.CheckpointPartSize;
        var buffer = GC.AllocateUninitializedArray<byte>((int)Math.Min(partSize, length));

        async Task<int> UploadPartAsync(int part)
        {
            var key = Keys.Part(checkpoint.Id, part);
            var offset = (long)part * partSize;
            var expected = (int)Math.Min(partSize, length - offset);
            if (RandomAccess.Read(file, buffer.AsSpan(0, expected), offset) != expected)
            {
                throw new EndOfStreamException($"{image} was read short.");
            }

            var stored = bucket.Wrap(key, ObjectKind.CheckpointPart, buffer.AsSpan(0, expected), Compression.Zstd);
            var isSmall = length <= partSize && stored.Length <= site.Options.Tuning.ReservePieceSize / 4;
            await bucket.Store.PutAsync(key, stored, cancellation, isSmall ? WhenFull.UseReserve : whenFull);
            return stored.Length;
        }

        var parts = (int)((length + partSize - 1) / partSize);
        var bytes = 0L;
        await foreach (var stored in Pipeline.Map(Enumerable.Range(0, parts), ParallelUploads, UploadPartAsync))
        {
            bytes += stored;
        }

        var whole = checkpoint with { Parts = parts, StoredBytes = bytes };
        await WriteManifestAsync(whole, cancellation);
        return whole;
    }

    /// <exception cref="DamageException">One of its objects is damaged or missing.</exception>
    public async Task VerifyAsync(Checkpoint checkpoint, CancellationToken cancellation)
    {
        await ReadManifestAsync(checkpoint.Id, cancellation);
        await foreach (var _ in ReadPartsAsync(checkpoint, ParallelUploads, cancellation))
        {
        }
    }

    public Task WriteManifestAsync(Checkpoint checkpoint, CancellationToken cancellation)
    {
        var key = Keys.Manifest(checkpoint.Id);
        var content = bucket.Wrap(key, ObjectKind.Manifest, Binary.Encode(checkpoint.Write), Compression.None);
        return bucket.Store.PutAsync(key, content, cancellation, WhenFull.UseReserve);
    }

    public async Task DownloadAsync(
        Checkpoint checkpoint, string image, IProgress<VolumeProgress>? progress, CancellationToken cancellation)
    {
        using var file = LocalDisk.OpenPrivate(image, FileMode.CreateNew);
        var (offset, done) = (0L, 0);
        await foreach (var content in ReadPartsAsync(checkpoint, ParallelDownloads, cancellation))
        {
            RandomAccess.Write(file, content, offset);
            offset += content.Length;
            progress?.Report(new VolumeProgress("Fetching the checkpoint", ++done, checkpoint.Parts));
        }
    }

    private IAsyncEnumerable<byte[]> ReadPartsAsync(Checkpoint checkpoint, int width, CancellationToken cancellation) =>
        Pipeline.Map(
            Enumerable.Range(0, checkpoint.Parts),
            width,
            part => bucket.ReadAsync(Keys.Part(checkpoint.Id, part), ObjectKind.CheckpointPart, cancellation));
}
