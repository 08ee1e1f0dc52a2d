using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Fetches and verifies frames of chunks, with one ranged GET for a run of them.</summary>
/// <param name="staging">Chunks that may not have reached the bucket yet.</param>
internal sealed class FrameSource(VolumeSite site, BufferPool buffers, Staging? staging)
{
    private readonly VolumeBucket bucket = site.Bucket;
    private readonly Hedging chunkHedging = new(site.Environment.Time);
    private readonly Hedging originalHedging = new(site.Environment.Time);

    /// <returns>How much of the destination was filled, or null if there is no such object.</returns>
    private delegate Task<int?> Download(Memory<byte> destination, CancellationToken cancellation);

    public OriginalReader Originals { get; } = new(site);

    /// <summary>Decodes the frames from <paramref name="first"/> up to, but without, <paramref name="end"/>.</summary>
    public async Task<FetchedFrames> FetchAsync(Chunk chunk, int first, int end, CancellationToken cancellation)
    {
        var frames = new FetchedFrames(chunk, first, end, buffers);
        try
        {
            await (chunk.Piece is { } piece
                ? FetchOriginalAsync(piece, chunk.PlainStart(first), frames, cancellation)
                : FetchStoredAsync(chunk.Id, chunk.FrameStart(first), frames, cancellation));
            return frames;
        }
        catch
        {
            frames.Dispose();
            throw;
        }
    }

    private async Task FetchStoredAsync(ChunkId chunk, int start, FetchedFrames frames, CancellationToken cancellation)
    {
        var key = Keys.Chunk(chunk);
        using var seal = bucket.SealFor(key);

        Task<int?> GetAsync(Memory<byte> target, CancellationToken token) =>
            bucket.Store.ReadAsync(key, start, target, token);

        // A second attempt tells damage on the way from damage in the bucket.
        for (var attempt = 0; attempt < 2 && !frames.IsWhole; attempt++)
        {
            var download = frames.NewDownload();
            var length = staging?.TryRead(chunk, start, download.Span)
                ?? await HedgeAsync(chunkHedging, GetAsync, download, cancellation)
                ?? 0;
            frames.Take(download[..length], seal);
        }
    }

    private async Task FetchOriginalAsync(
        OriginalPiece piece, int start, FetchedFrames frames, CancellationToken cancellation)
    {
        Task<int?> GetAsync(Memory<byte> target, CancellationToken token) =>
            Originals.ReadAsync(piece, start, target, token);

        var download = frames.NewDownload();
        if (await HedgeAsync(originalHedging, GetAsync, download, cancellation) is not null)
        {
            frames.TakePlain(download);
        }
    }

    private async Task<int?> HedgeAsync(
        Hedging hedging, Download download, Memory<byte> destination, CancellationToken cancellation)
    {
        BufferPool.Loan? spare = null;

        async Task<(int? Length, Memory<byte> Bytes)> ReadIntoAsync(Memory<byte> target, CancellationToken token) =>
            (await download(target, token), target);

        Task<(int? Length, Memory<byte> Bytes)> RepeatAsync(CancellationToken token)
        {
            spare = buffers.Borrow(destination.Length);
            return ReadIntoAsync(spare.Value.Memory, token);
        }

        try
        {
            var (length, bytes) = await hedging.RunAsync(
                destination.Length, token => ReadIntoAsync(destination, token), RepeatAsync, null, cancellation);
            if (!bytes.Equals(destination))
            {
                bytes.CopyTo(destination);
            }

            return length;
        }
        finally
        {
            spare?.Dispose();
        }
    }
}
