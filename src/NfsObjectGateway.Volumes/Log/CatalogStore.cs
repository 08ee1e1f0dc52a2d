using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>Copies of the list of snapshots, so that finding one takes no restore. The log has the truth.</summary>
internal sealed class CatalogStore(VolumeSite site)
{
    private readonly VolumeBucket bucket = site.Bucket;

    /// <summary>Whether a catalog was written after a checkpoint. Their ids come from one counter.</summary>
    public static bool IsAfter(string key, CheckpointId checkpoint) =>
        string.CompareOrdinal(key, Keys.Catalog(checkpoint.Value)) > 0;

    /// <returns>Null unless there is a sound one, and no later checkpoint that may be a snapshot's.</returns>
    public async Task<Snapshot[]?> TryReadCurrentAsync(CancellationToken cancellation)
    {
        if (await ListAsync(cancellation) is not [.., var key])
        {
            return null;
        }

        var newest = (await new CheckpointStore(site).ListAsync(cancellation)).FirstOrDefault();
        return IsAfter(key, newest) ? await TryReadAsync(key, cancellation) : null;
    }

    /// <summary>Gives the keys of the catalogs, of which the last counts.</summary>
    public async Task<List<string>> ListAsync(CancellationToken cancellation)
    {
        var keys = new SortedSet<string>(StringComparer.Ordinal);
        await foreach (var item in bucket.Store.ListAsync(Keys.Catalogs, null, cancellation))
        {
            if (Keys.IsCatalog(item.Key) && !item.InArchiveClass)
            {
                keys.Add(item.Key);
            }
        }

        return [.. keys];
    }

    /// <returns>Null if there is none, or it is damaged or has just been replaced.</returns>
    public async Task<Snapshot[]?> TryReadAsync(string? key, CancellationToken cancellation)
    {
        if (key is null)
        {
            return null;
        }

        try
        {
            var content = await bucket.ReadAsync(key, ObjectKind.Catalog, cancellation);
            return Binary.Decode(content, bucket.Describe(key), reader => reader.List(Snapshot.Read));
        }
        catch (DamageException)
        {
            return null;
        }
    }

    /// <returns>False if the bucket is full.</returns>
    public async Task<bool> TryWriteAsync(string key, List<Snapshot> snapshots, CancellationToken cancellation)
    {
        var content = Binary.Encode(writer =>
        {
            writer.Number(snapshots.Count);
            snapshots.ForEach(snapshot => snapshot.Write(writer));
        });
        var stored = bucket.Wrap(key, ObjectKind.Catalog, content, Compression.Zstd);
        try
        {
            await bucket.Store.PutAsync(key, stored, cancellation, WhenFull.GiveUp);
            return true;
        }
        catch (StoreException full) when (full.Fault == StoreFault.Full)
        {
            return false;
        }
    }
}
