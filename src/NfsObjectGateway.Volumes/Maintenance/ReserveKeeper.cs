using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Keeps the <see cref="Reserve"/> in step with the volume, and fills it again after it was used.</summary>
internal sealed class ReserveKeeper(
    Tuning tuning, PatientStore store, Lifetime lifetime, VolumeLock gate, Tables tables)
{
    // A thirty-second of the volume, up to a little more than the largest outbox.
    private const int Share = 32;
    private const int MostPieces = 160;

    private HashSet<string>? pieces;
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

        var stored = gate.Run(() => tables.Counters[Counter.StoredBytes]);
        var wanted = (int)Math.Clamp(stored / Share / tuning.ReservePieceSize, 1, MostPieces);
        if (!store.Reserve.IsExhausted && await TryFillAsync(pieces, wanted))
        {
            store.Reserve.Refilled(draws);
        }

        // Some slack keeps a volume whose size wavers from uploading the same piece again and again.
        List<string> spare = [.. Names(MostPieces).Skip(wanted + (wanted / 4)).Where(pieces.Contains)];
        if (spare.Count > 0)
        {
            await store.DeleteAsync(spare, lifetime.Stopping);
            pieces.ExceptWith(spare);
        }
    }

    private static IEnumerable<string> Names(int count) => Enumerable.Range(0, count).Select(Keys.ReservePiece);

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
