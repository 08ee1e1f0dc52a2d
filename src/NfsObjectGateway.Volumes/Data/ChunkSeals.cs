using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Verifies a chunk's stored bytes without changing them.</summary>
internal static class ChunkSeals
{
    /// <returns>For each frame, whether the bytes hold it whole.</returns>
    public static bool[] Verify(VolumeBucket bucket, Chunk chunk, ReadOnlySpan<byte> stored)
    {
        using var seal = bucket.SealFor(Keys.Chunk(chunk.Id));
        var isSound = new bool[chunk.FrameEnds.Length];

        // An encrypted frame is opened in place.
        var copy = new byte[Chunk.FrameSize + Frame.MostOverhead];
        for (var frame = 0; frame < isSound.Length && chunk.FrameEnds[frame] <= stored.Length; frame++)
        {
            var bytes = stored[chunk.FrameStart(frame)..chunk.FrameEnds[frame]];
            bytes.CopyTo(copy);
            isSound[frame] = Frame.Open(copy.AsSpan(0, bytes.Length), seal, frame) is not null;
        }

        return isSound;
    }
}
