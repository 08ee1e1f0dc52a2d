using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>
/// Moves inline data out of SQLite into chunks, oldest first, so that small files lie as they were written.
/// </summary>
internal sealed class Packer(
    VolumeOptions options, VolumeLock gate, Tables tables, Journal journal, Relocator relocator)
{
    private const int Page = 64;

    private long InlineBytes => tables.Counters[Counter.InlineBytes];

    public async Task RunAsync()
    {
        var tuning = options.Tuning;
        while (true)
        {
            // Less than a chunk is packed only when no more is coming, and a few small files are left in peace.
            var before = gate.Run(() => InlineBytes);
            var isFull =
                await journal.Appended.WaitAsync(() => InlineBytes >= tuning.ChunkSize, tuning.MaintenanceInterval);
            if (isFull || gate.Run(() => InlineBytes == before && before > tuning.InlineSize))
            {
                await relocator.MoveAsync(Oldest());
            }
        }
    }

    private List<FileExtent> Oldest()
    {
        var extents = new List<FileExtent>();
        var (after, bytes, isFull) = (default(ChunkId), 0L, false);
        while (!isFull && gate.Run(() => tables.Inlines.After(after, Page)) is [_, ..] page)
        {
            foreach (var id in page)
            {
                var users = gate.Run(() => tables.Extents.Using(id, Compactor.MostExtents));
                bytes += users.Sum(user => (long)user.Extent.Length);
                isFull =
                    extents.Count > 0 && (bytes > options.Tuning.ChunkSize || extents.Count > Compactor.MostExtents);
                if (isFull)
                {
                    break;
                }

                extents.AddRange(users);
                after = id;
            }
        }

        return extents;
    }
}
