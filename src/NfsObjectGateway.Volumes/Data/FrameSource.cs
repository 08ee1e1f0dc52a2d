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
    /// <param name="plain">Gives the target. It is not asked before the answer has come, to save memory.</param>
    /// <returns>For each of them, whether it is sound. Only then do its bytes mean anything.</returns>
    public async Task<bool[]> FetchAsync(
        Chunk chunk, int first, int end, Func<Memory<byte>> plain, CancellationToken cancellation)
    {
        var key = Keys.Chunk(chunk.Id);
        var start = chunk.FrameStart(first);
        var isSound = new bool[end - first];
        using var stored = buffers.Borrow(chunk.FrameStart(end) - start);
        using var seal = bucket.SealFor(key);

        // A second attempt tells damage on the way from damage in the bucket.
        for (var attempt = 0; attempt < 2 && isSound.Contains(false); attempt++)
        {
            var length = staging?.TryRead(chunk.Id, start, stored.Span)
                ?? await DownloadAsync(key, start, stored.Memory, cancellation)
                ?? 0;
            for (var frame = first; frame < end && chunk.FrameEnds[frame] - start <= length; frame++)
            {
                var bytes = stored.Span[(chunk.FrameStart(frame) - start)..(chunk.FrameEnds[frame] - start)];
                var target = plain().Span.Slice(
                    (frame - first) * Chunk.FrameSize, chunk.PlainStart(frame + 1) - chunk.PlainStart(frame));
                isSound[frame - first] = isSound[frame - first]
                    || (Frame.Open(bytes, seal, frame) == target.Length && Frame.TryDecode(bytes, seal, target));
            }
        }

        return isSound;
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
