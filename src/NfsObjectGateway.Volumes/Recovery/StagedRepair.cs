using System.Globalization;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>
/// Makes sure, at a writer's start, that every chunk that the outbox names can reach the bucket whole.
/// </summary>
/// <remarks>
/// A damaged frame is taken from the bucket, if an upload had landed, or made again from the read cache.
/// </remarks>
internal sealed class StagedRepair(VolumeSite site, MetadataStore metadata, EpochCounter ids)
{
    private const int ParallelChunks = 4;

    private readonly VolumeBucket bucket = site.Bucket;

    public async Task RunAsync(CancellationToken cancellation)
    {
        var lost = new List<MendedChunk>();
        await foreach (var mended in Pipeline.Map(Unshipped(), ParallelChunks, chunk => MendAsync(chunk, cancellation)))
        {
            if (mended is not null)
            {
                lost.Add(mended);
            }
        }

        if (lost.Count > 0)
        {
            await new LostWrites(site, metadata, ids, lost).RecordAsync(cancellation);
        }
    }

    /// <summary>Uploads what is still staged, for a start that is about to drop the outbox.</summary>
    /// <param name="leftOut">Chunks that nothing will ever read.</param>
    public async Task UploadAllAsync(List<ChunkId> leftOut, CancellationToken cancellation)
    {
        var staged = Unshipped().ExceptBy(leftOut, chunk => chunk.Id).Where(chunk => File.Exists(PathOf(chunk)));
        foreach (var some in staged.Chunk(ParallelChunks))
        {
            await Task.WhenAll(some.Select(chunk => UploadStagedAsync(chunk, cancellation)));
        }
    }

    /// <summary>The staged chunks whose data has been deleted or replaced before the log ever named them.</summary>
    public List<ChunkId> NeverNeeded() =>
    [
        .. InOutbox()
            .Where(chunk => File.Exists(PathOf(chunk)) && metadata.Tables.Extents.Using(chunk.Id, most: 1) is [])
            .Select(chunk => chunk.Id),
    ];

    private string PathOf(Chunk chunk) => site.Directory.StagedFile(chunk.Id.Value);

    private IEnumerable<Chunk> InOutbox() =>
        metadata.ReadOutbox().SelectMany(encoded => encoded.Set.Changes).OfType<PutChunk>().Select(put => put.Chunk);

    private async Task UploadStagedAsync(Chunk chunk, CancellationToken cancellation)
    {
        var stored = File.ReadAllBytes(PathOf(chunk));
        Staging.PrepareUpload(bucket, chunk, stored, PathOf(chunk));
        await UploadAsync(chunk, stored[..chunk.StoredLength], cancellation);
    }

    private List<Chunk> Unshipped()
    {
        // An outbox with gaps does not name them all.
        var staged = Directory.GetFiles(site.Directory.Staged)
            .Select(file => long.TryParse(
                Path.GetFileName(file), NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out var id)
                    ? metadata.Tables.Chunks.Find(new ChunkId(id))
                    : null)
            .OfType<Chunk>();
        return [.. InOutbox().UnionBy(staged, chunk => chunk.Id).OrderBy(chunk => chunk.Id.Value)];
    }

    /// <returns>Null unless some of the chunk is lost.</returns>
    private async Task<MendedChunk?> MendAsync(Chunk chunk, CancellationToken cancellation)
    {
        var (key, path) = (Keys.Chunk(chunk.Id), PathOf(chunk));

        // A file is deleted after its upload, and most chunks never had one.
        var isStaged = File.Exists(path);
        if (!isStaged && await bucket.Store.ReadAsync(key, chunk.StoredLength - 1, new byte[1], cancellation) == 1)
        {
            return null;
        }

        var stored = isStaged ? File.ReadAllBytes(path) : [];
        var isSound = ChunkSeals.Verify(bucket, chunk, stored);
        if (!isSound.Contains(false))
        {
            return null;
        }

        Array.Resize(ref stored, chunk.StoredLength);
        VolumeBucket.WriteHeader(stored, ObjectKind.Chunk);
        MendFromUpload(chunk, stored, isSound, await bucket.Store.GetAsync(key, cancellation) ?? []);
        MendFromCache(chunk, stored, isSound);

        if (isSound.Contains(false))
        {
            return new MendedChunk(chunk, isSound, token => UploadAsync(chunk, stored, token));
        }

        await UploadAsync(chunk, stored, cancellation);
        site.Environment.Logger.StagedChunkMended(key);
        return null;
    }

    private async Task UploadAsync(Chunk chunk, byte[] stored, CancellationToken cancellation)
    {
        await bucket.Store.PutAsync(Keys.Chunk(chunk.Id), stored, cancellation, WhenFull.UseReserve);
        File.Delete(PathOf(chunk));
    }

    private void MendFromUpload(Chunk chunk, byte[] stored, bool[] isSound, byte[] uploaded)
    {
        var isUploaded = ChunkSeals.Verify(bucket, chunk, uploaded);
        for (var frame = 0; frame < isSound.Length; frame++)
        {
            if (!isSound[frame] && isUploaded[frame])
            {
                var place = chunk.FrameStart(frame)..chunk.FrameEnds[frame];
                uploaded.AsSpan(place).CopyTo(stored.AsSpan(place));
                isSound[frame] = true;
            }
        }
    }

    private void MendFromCache(Chunk chunk, byte[] stored, bool[] isSound)
    {
        using var cached = ChunkCache.TryOpenFile(site, chunk);
        using var seal = bucket.SealFor(Keys.Chunk(chunk.Id));
        for (var frame = 0; cached is not null && frame < isSound.Length; frame++)
        {
            var plain = new byte[chunk.PlainStart(frame + 1) - chunk.PlainStart(frame)];
            if (!isSound[frame] && cached.TryRead(chunk.PlainStart(frame), plain))
            {
                isSound[frame] =
                    TryEncode(plain, stored.AsSpan(chunk.FrameStart(frame)..chunk.FrameEnds[frame]), seal, frame);
            }
        }
    }

    // The chunk's record fixes each frame's length, and that tells its codec.
    private static bool TryEncode(byte[] plain, Span<byte> place, Seal seal, int frame)
    {
        var encoded = new byte[plain.Length + Frame.MostOverhead];
        foreach (var codec in Enum.GetValues<Compression>())
        {
            if (Frame.Write(plain, encoded, codec, seal, frame) == place.Length)
            {
                return encoded.AsSpan(0, place.Length).TryCopyTo(place);
            }
        }

        return false;
    }
}

/// <summary>A chunk of which some frames are lost.</summary>
/// <param name="UploadAsync">Uploads the other frames. The lost ones fail their checksum when they are read.</param>
internal sealed record MendedChunk(Chunk Chunk, bool[] IsSound, Func<CancellationToken, Task> UploadAsync);
