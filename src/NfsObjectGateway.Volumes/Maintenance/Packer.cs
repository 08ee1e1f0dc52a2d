using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>
/// Moves inline data out of SQLite into chunks, oldest first, so that small files lie as they were written.
/// </summary>
/// <remarks>Every chunk that it writes leaves fewer extents that name inline data, so its work ends.</remarks>
internal sealed class Packer(
    Tuning tuning, Lifetime lifetime, VolumeLock gate, Tables tables, Journal journal, Relocator relocator)
{
    private const int Page = 64;

    // Each step goes on from the one before, so that data which cannot be moved does not hold up what follows it.
    private ChunkId passed;

    private long InlineBytes => tables.Counters[Counter.InlineBytes];

    public async Task RunAsync()
    {
        while (true)
        {
            if (!await IsDueAsync())
            {
                continue;
            }

            var result = await relocator.MoveAsync(NextBatch().Extents, isGain: _ => true);
            if (!result.HasMoved)
            {
                await lifetime.DelayAsync(tuning.MaintenanceInterval);
            }
        }
    }

    // Less than a chunk is packed only when no more is coming, and a few small files are left in peace.
    private async Task<bool> IsDueAsync()
    {
        var before = gate.Run(() => InlineBytes);
        return await journal.Appended.WaitAsync(() => InlineBytes >= tuning.ChunkSize, tuning.MaintenanceInterval)
            || gate.Run(() => InlineBytes == before && before > tuning.InlineSize);
    }

    private ExtentBatch NextBatch()
    {
        var batch = new ExtentBatch(tuning);
        while (gate.Run(() => tables.Inlines.After(passed, Page)) is [_, ..] page)
        {
            foreach (var id in page)
            {
                var users = gate.Run(() => tables.Extents.Using(id, tuning.ExtentsInMove));
                if (!batch.HasRoomFor(users))
                {
                    return batch;
                }

                batch.Add(users);
                passed = id;
            }
        }

        passed = default;
        return batch;
    }
}
