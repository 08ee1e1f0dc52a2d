using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Downloads ranges of originals, and tells of those that are no longer what was imported.</summary>
internal sealed class OriginalReader(VolumeSite site)
{
    // Guards what has been logged. Read-ahead asks for many ranges of an object at once.
    private readonly Lock gate = new();
    private readonly RecentCache<ChunkId, string> logged = new(1024);
    private long failures;

    public long Failures => Volatile.Read(ref failures);

    /// <returns>The length of the destination, or null if the object cannot be had.</returns>
    public async Task<int?> ReadAsync(
        OriginalPiece piece, int offset, Memory<byte> destination, CancellationToken cancellation)
    {
        var problem = await site.Bucket.Store.ReadAsync(
            piece.Source, piece.Original.AsListed, piece.Start + offset, destination, cancellation);
        if (problem is null)
        {
            return destination.Length;
        }

        Interlocked.Increment(ref failures);
        if (IsNews(piece.Original.First, problem))
        {
            site.Environment.Logger.OriginalGone(piece.Location, problem);
        }

        return null;
    }

    private bool IsNews(ChunkId original, string problem)
    {
        lock (gate)
        {
            var isKnown = logged.TryGet(original, out var last) && last == problem;
            logged.Set(original, problem);
            return !isKnown;
        }
    }
}
