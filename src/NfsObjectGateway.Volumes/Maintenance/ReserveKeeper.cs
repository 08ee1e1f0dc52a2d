using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Keeps the <see cref="Reserve"/> in step with the volume, and fills it again after it was used.</summary>
internal sealed class ReserveKeeper(
    VolumeOptions options, PatientStore store, Lifetime lifetime, VolumeLock gate, Tables tables)
{
    // A thirty-second of the volume, up to a little more than the largest outbox.
    private const int Share = 32;
    private const int MostPieces = 160;

    // Heartbeats live on these while the bucket is full.
    private const int PiecesForHeartbeats = 8;

    // An image is compressed to less than this share of the tables, apart from the file data in it.
    private const int ImageShare = 4;

    private readonly Tuning tuning = options.Tuning;
    private HashSet<string>? pieces;
    private long largestImage;
    private long draws;

    public long Bytes => (long)(pieces?.Count ?? 0) * tuning.ReservePieceSize;

    public async Task RunAsync()
    {
        while (true)
        {
            await AdjustAsync();
            await lifetime.DelayAsync(tuning.MaintenanceInterval);
        }
    }

    public async Task AdjustAsync()
    {
        if (pieces is null || draws != store.Reserve.Draws)
        {
            draws = store.Reserve.Draws;
            pieces = [];
            await foreach (var piece in store.ListAsync(Keys.Reserve, null, lifetime.Stopping))
            {
                pieces.Add(piece.Key);
            }
        }

        var (wanted, forLog) = gate.Run(() => (PiecesWanted(), PiecesForLog()));
        if (!store.Reserve.IsExhausted && await TryFillAsync(pieces, wanted))
        {
            store.Reserve.Refilled(draws);
            store.Reserve.SpareBytes = (forLog - 1L) * tuning.ReservePieceSize;
        }

        // Some slack keeps a volume whose size wavers from uploading the same piece again and again.
        List<string> spare = [.. pieces.Except(Names(wanted + (wanted / 4))).Order(StringComparer.Ordinal)];
        if (spare.Count > 0)
        {
            await store.DeleteAsync(spare, lifetime.Stopping);
            pieces.ExceptWith(spare);
        }
    }

    private static IEnumerable<string> Names(int count) => Enumerable.Range(0, count).Select(Keys.ReservePiece);

    private int PiecesForLog() =>
        (int)Math.Clamp(tables.Counters[Counter.StoredBytes] / Share / tuning.ReservePieceSize, 1, MostPieces);

    private int PiecesWanted()
    {
        var forLog = PiecesForLog();
        if (!options.SingleWriter)
        {
            return forLog + (options.Standby ? PiecesForHeartbeats : 0);
        }

        // Such a gateway cannot start without uploading an image. Inline data comes and goes, so the most counts.
        var inline = tables.Counters[Counter.InlineBytes];
        largestImage = Math.Max(largestImage, inline + (Math.Max(tables.Bytes - inline, 0) / ImageShare));
        return forLog + (int)(largestImage / tuning.ReservePieceSize) + 1;
    }

    private async Task<bool> TryFillAsync(HashSet<string> present, int wanted)
    {
        try
        {
            foreach (var key in Names(wanted).Where(key => !present.Contains(key)))
            {
                await store.AttemptPutAsync(key, new byte[tuning.ReservePieceSize], null, lifetime.Stopping);
                present.Add(key);
            }

            return true;
        }
        catch (StoreException)
        {
            return false;
        }
    }
}
