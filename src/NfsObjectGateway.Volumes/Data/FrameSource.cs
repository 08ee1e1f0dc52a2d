using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Fetches and verifies frames of chunks, with one ranged GET for a run of them.</summary>
/// <param name="staging">Chunks that may not have reached the bucket yet.</param>
internal sealed class FrameSource(VolumeSite site, BufferPool buffers, Staging? staging)
{
    private readonly VolumeBucket bucket = site.Bucket;
    private readonly Hedging hedging = new(site.Environment.Time);

    /// <summary>Decodes the frames from <paramref name="first"/> up to, but without, <paramref name="end"/>.</summary>
    public async Task<FetchedFrames> FetchAsync(Chunk chunk, int first, int end, CancellationToken cancellation)
    {
        var key = Keys.Chunk(chunk.Id);
        var start = chunk.FrameStart(first);
        var frames = new FetchedFrames(chunk, first, end, buffers);
        using var seal = bucket.SealFor(key);
        try
        {
            // A second attempt tells damage on the way from damage in the bucket.
            for (var attempt = 0; attempt < 2 && !frames.IsWhole; attempt++)
            {
                var download = frames.NewDownload();
                var length = staging?.TryRead(chunk.Id, start, download.Span)
                    ?? await DownloadAsync(key, start, download, cancellation)
                    ?? 0;
                frames.Take(download[..length], seal);
            }

            return frames;
        }
        catch
        {
            frames.Dispose();
            throw;
        }
    }

    /// <returns>How much of the destination was filled, or null if there is no such object.</returns>
    private async Task<int?> DownloadAsync(
        string key, int start, Memory<byte> destination, CancellationToken cancellation)
    {
        BufferPool.Loan? spare = null;

        async Task<(int? Length, Memory<byte> Bytes)> ReadIntoAsync(Memory<byte> target, CancellationToken token) =>
            (await bucket.Store.ReadAsync(key, start, target, token), target);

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
