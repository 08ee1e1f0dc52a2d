using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Fetches and verifies frames of chunks, with one ranged GET for a run of them.</summary>
/// <param name="staging">Chunks that may not have reached the bucket yet.</param>
internal sealed class FrameSource(VolumeBucket bucket, BufferPool buffers, Staging? staging)
{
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
                ?? await bucket.Store.ReadAsync(key, start, stored.Memory, cancellation)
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
}
