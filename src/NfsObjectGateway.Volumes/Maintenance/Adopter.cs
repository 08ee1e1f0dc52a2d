using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Copies the data that files read in place into chunks. To clients the files do not change.</summary>
/// <param name="location">Only the objects under this <c>s3://BUCKET/PREFIX</c> are copied.</param>
internal sealed class Adopter(
    VolumeOptions options, VolumeLock gate, Tables tables, Journal journal, Relocator relocator, string location)
{
    private const int Page = 256;

    /// <summary>Ends when nothing more can be copied, and all that was is in the bucket.</summary>
    /// <param name="copied">Is told of the bytes as they are done.</param>
    /// <returns>The bytes that files still read from there.</returns>
    public async Task<long> RunAsync(Action<long> copied, CancellationToken cancellation)
    {
        // Clones that clients make meanwhile, and a slow source, can leave work for another pass.
        for (var mayGainMore = true; mayGainMore;)
        {
            mayGainMore = false;
            var moves = Pipeline.Map(
                Batches(cancellation),
                options.Budget.Uploads,
                async batch => (batch, Result: await relocator.MoveAsync(batch.Extents, _ => true)));
            await foreach (var (batch, result) in moves)
            {
                mayGainMore |= result.HasMoved || result.WasInterrupted;
                copied(result.HasMoved ? batch.Bytes : 0);
            }
        }

        await journal.InBucket.UntilAsync(gate.Run(() => journal.LastChange), cancellation);
        return Batches(cancellation).Sum(batch => batch.Bytes);
    }

    private IEnumerable<ExtentBatch> Batches(CancellationToken cancellation)
    {
        var batch = new ExtentBatch(options.Tuning);
        FileExtent? after = null;
        while (gate.Run(() => tables.Extents.InOriginals(after, Page)) is [_, ..] page)
        {
            // Extents of one piece go together, so that clones go on sharing their data.
            foreach (var users in gate.Run(() => page.FindAll(IsWanted)).GroupBy(user => user.Extent.Chunk))
            {
                cancellation.ThrowIfCancellationRequested();
                if (!batch.HasRoomFor([.. users]))
                {
                    yield return batch;
                    batch = new ExtentBatch(options.Tuning);
                }

                batch.Add([.. users]);
            }

            after = page[^1];
        }

        yield return batch;
    }

    private bool IsWanted(FileExtent user) =>
        tables.Chunks.Find(user.Extent.Chunk)?.Piece is { } piece
        && piece.Location.StartsWith(location + "/", StringComparison.Ordinal)
        && tables.Inodes.Find(user.Inode, keep: false) is { Links: > 0 };
}
