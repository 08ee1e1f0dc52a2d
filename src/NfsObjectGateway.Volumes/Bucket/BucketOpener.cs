using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>
/// Finds the volume under a prefix, or makes one. It writes nothing until every refusal is ruled out.
/// </summary>
internal sealed class BucketOpener(PatientStore store, VolumeOptions options, VolumeEnvironment environment)
{
    /// <param name="owner">The volume that the data directory belongs to, if any.</param>
    public async Task<VolumeBucket> OpenAsync(Guid? owner, bool write, CancellationToken cancellation)
    {
        var marker = owner is { } id ? await FindMarkerAsync(id, cancellation) : await ReadMarkerAsync(cancellation);
        if (owner is not null && owner != marker?.Id)
        {
            throw new VolumeException(
                $"The data directory {options.DataDirectory} belongs to volume {owner}, but {store.Location} holds "
                + $"{(marker is null ? "no volume" : $"volume {marker.Id}")}. Correct --store, or give another "
                + $"--data-dir.{(AreAlike(owner, marker?.Id) ? $" {DataDirectory.MendOwner}" : "")}");
        }

        if (marker is { IsDamaged: true })
        {
            environment.Logger.MarkerDamaged(store.Location);
        }

        marker ??= write
            ? await CreateAsync(cancellation)
            : throw new VolumeException($"{store.Location} holds no volume. Correct --store.");
        var dataKey = await OpenKeyAsync(marker, write, cancellation);
        return new VolumeBucket(store, marker, dataKey);
    }

    /// <summary>Mends the marker, and refuses a store that would let two gateways write at once.</summary>
    public async Task ProbeAsync(VolumeMarker marker, CancellationToken cancellation)
    {
        if (marker.IsDamaged)
        {
            await store.PutAsync(Keys.Volume, marker.Encode(), cancellation, WhenFull.UseReserve);
        }

        // A store that ignores the condition only rewrites the same bytes.
        if (!options.SingleWriter && await TryCreateAsync(marker, cancellation))
        {
            throw NoConditionalPut("ignores", null);
        }
    }

    // Random ids that differ in so little are one id, of which a copy is damaged.
    private static bool AreAlike(Guid? one, Guid? other) =>
        other is not null && $"{one}".Zip($"{other}").Count(pair => pair.First != pair.Second) <= 4;

    /// <summary>Reads the marker, or makes it up again if the log proves that this is the owner's volume.</summary>
    private async Task<VolumeMarker?> FindMarkerAsync(Guid owner, CancellationToken cancellation)
    {
        try
        {
            return await ReadMarkerAsync(cancellation) ?? await TryRebuildMarkerAsync(owner, cancellation);
        }
        catch (DamageException)
        {
            if (await TryRebuildMarkerAsync(owner, cancellation) is { } rebuilt)
            {
                return rebuilt;
            }

            throw;
        }
    }

    private async Task<VolumeMarker?> TryRebuildMarkerAsync(Guid owner, CancellationToken cancellation)
    {
        // The first object is a fence, which is never deleted, and its seal holds the volume's id.
        var key = Keys.Log(1);
        if (await store.GetAsync(key, cancellation) is not { } fence)
        {
            return null;
        }

        var format = await NewestFormatAsync(cancellation);
        if (format is < VolumeMarker.FirstFormat or > VolumeMarker.Format)
        {
            return null;
        }

        var isEncrypted = await store.FirstKeyAsync(Keys.DataKeys, cancellation) is not null;
        var marker = new VolumeMarker(owner, isEncrypted) { StoredFormat = format, IsDamaged = true };
        var bucket = new VolumeBucket(store, marker, await OpenKeyAsync(marker, write: false, cancellation));
        try
        {
            bucket.Unwrap(key, ObjectKind.Log, fence);
            return marker;
        }
        catch (DamageException)
        {
            return null;
        }
    }

    private async Task<int> NewestFormatAsync(CancellationToken cancellation)
    {
        var head = 0L;
        await foreach (var item in store.ListAsync(Keys.Logs, null, cancellation))
        {
            head = Math.Max(head, Keys.ParseLog(item.Key) ?? 0);
        }

        var header = new byte[VolumeBucket.HeaderSize];
        await store.ReadAsync(Keys.Log(head), 0, header, cancellation);
        return header[VolumeBucket.FormatInHeader];
    }

    private async Task<VolumeMarker?> ReadMarkerAsync(CancellationToken cancellation) =>
        await store.GetAsync(Keys.Volume, cancellation) is { } stored
            ? VolumeMarker.Decode(stored, store.Location)
            : null;

    private async Task<VolumeMarker> CreateAsync(CancellationToken cancellation)
    {
        var other = await store.FirstKeyAsync("", cancellation);
        if (other is null)
        {
            await TryCreateAsync(new VolumeMarker(environment.NewId(), options.Key is not null), cancellation);
        }

        // Another gateway may have made the volume meanwhile.
        return await ReadMarkerAsync(cancellation) ?? throw new VolumeException(
            $"{store.Location} is not a volume and is not empty: it holds '{other}'. Give an empty prefix or "
            + "directory as --store. 'nfs-gateway import --in-place' can then serve these objects from it.");
    }

    private async Task<byte[]?> OpenKeyAsync(VolumeMarker marker, bool write, CancellationToken cancellation)
    {
        if (options.Key is null)
        {
            return marker.IsEncrypted
                ? throw new VolumeException(
                    $"The volume in {store.Location} is encrypted. Give its key with --key-file.")
                : null;
        }

        if (!marker.IsEncrypted)
        {
            throw new VolumeException(
                $"The volume in {store.Location} was created without a key and cannot take one. Leave out "
                + "--key-file, or copy the files to a new volume.");
        }

        var ring = new KeyRing(store, marker.Id, environment.Logger);
        return await ring.OpenAsync(options.Key, cancellation)
            ?? (write && await store.FirstKeyAsync(Keys.Logs, cancellation) is null
                ? await ring.CreateAsync(options.Key, cancellation)
                : throw ring.Missing());
    }

    private async Task<bool> TryCreateAsync(VolumeMarker marker, CancellationToken cancellation)
    {
        try
        {
            return await store.TryCreateAsync(Keys.Volume, marker.Encode(), cancellation);
        }
        catch (StoreException error) when (error.Fault == StoreFault.Unsupported)
        {
            throw NoConditionalPut("rejects", error);
        }
    }

    private VolumeException NoConditionalPut(string verb, Exception? cause) => new(
        $"{store.Location} {verb} conditional PUT (If-None-Match), so two gateways could destroy the volume. Use a "
        + "store that honours it, or pass --single-writer if only one gateway will ever run.",
        cause);
}
