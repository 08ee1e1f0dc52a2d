using System.Security.Cryptography;
using Microsoft.Extensions.Logging;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>The data key of an encrypted volume, which the bucket holds wrapped by the user's key.</summary>
internal sealed class KeyRing(PatientStore store, Guid volume, ILogger logger)
{
    private const int KeySize = 32;
    private const int HeaderSize = VolumeBucket.HeaderSize;

    /// <summary>Gives the data key, or null if the volume has none yet.</summary>
    public async Task<byte[]?> OpenAsync(byte[] userKey, CancellationToken cancellation)
    {
        var numbers = await ListAsync(cancellation);
        foreach (var key in numbers.Select(Keys.DataKey))
        {
            var stored = await store.GetAsync(key, cancellation) ?? [];
            if (Unwrap(key, stored, userKey) is { } dataKey)
            {
                return dataKey;
            }

            if (BitFlips.Undo(stored, candidate => Unwrap(key, candidate, userKey)) is { } mended)
            {
                logger.DataKeyDamaged(key);
                return mended;
            }
        }

        return numbers.Count == 0
            ? null
            : throw new VolumeException(
                $"The key does not open the volume in {store.Location}. Give its current key with --key-file.");
    }

    public async Task<byte[]> CreateAsync(byte[] userKey, CancellationToken cancellation)
    {
        var key = Keys.DataKey(1);
        await store.TryCreateAsync(key, Wrap(key, RandomNumberGenerator.GetBytes(KeySize), userKey), cancellation);
        return await OpenAsync(userKey, cancellation) ?? throw Missing();
    }

    /// <summary>Wraps the data key anew. Both keys open the volume until the new copy has been read back.</summary>
    public async Task RotateAsync(byte[] oldKey, byte[] newKey, CancellationToken cancellation)
    {
        var numbers = await ListAsync(cancellation);
        var dataKey = await OpenAsync(oldKey, cancellation) ?? throw Missing();
        var key = Keys.DataKey(numbers[0] + 1);
        await store.TryCreateAsync(key, Wrap(key, dataKey, newKey), cancellation);
        var stored = await store.GetAsync(key, cancellation);
        if (stored is null || !dataKey.AsSpan().SequenceEqual(Unwrap(key, stored, newKey)))
        {
            throw new VolumeException("Another rotation ran at the same time, and this one changed nothing.");
        }

        await store.DeleteAsync([.. numbers.Select(Keys.DataKey)], cancellation);
    }

    public DamageException Missing() =>
        new($"The volume in {store.Location} is encrypted, but its data key under {Keys.DataKeys} is missing.");

    private async Task<List<long>> ListAsync(CancellationToken cancellation)
    {
        var numbers = new SortedSet<long>();
        await foreach (var item in store.ListAsync(Keys.DataKeys, null, cancellation))
        {
            if (Keys.ParseDataKey(item.Key) is { } number)
            {
                numbers.Add(number);
            }
        }

        return [.. numbers.Reverse()];
    }

    private byte[] Wrap(string key, byte[] dataKey, byte[] userKey)
    {
        using var seal = SealFor(key, userKey);
        byte[] stored = [.. new byte[HeaderSize], .. dataKey, .. new byte[seal.Overhead]];
        VolumeBucket.WriteHeader(stored, ObjectKind.DataKey);
        seal.Close(stored.AsSpan(HeaderSize), 0);
        return stored;
    }

    private byte[]? Unwrap(string key, byte[] stored, byte[] userKey)
    {
        using var seal = SealFor(key, userKey);
        if (stored.Length != HeaderSize + KeySize + seal.Overhead)
        {
            return null;
        }

        // Opening overwrites the bytes, even if it fails.
        var block = stored[HeaderSize..];
        return seal.TryOpen(block, 0) ? block[..KeySize] : null;
    }

    private Seal SealFor(string key, byte[] userKey) =>
        Seal.For(volume, HKDF.Extract(HashAlgorithmName.SHA256, userKey), key);
}
