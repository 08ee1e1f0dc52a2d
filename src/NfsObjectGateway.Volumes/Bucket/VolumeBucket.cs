namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>These numbers are stored in each object's header.</summary>
internal enum ObjectKind : byte
{
    Log = 1,
    Manifest = 2,
    CheckpointPart = 3,
    Chunk = 4,
    DataKey = 5,
}

/// <summary>One volume's objects: the store that holds them, and how they are wrapped.</summary>
internal sealed class VolumeBucket(PatientStore store, Guid id, byte[]? dataKey)
{
    public const int HeaderSize = 8;

    // No object that is read whole comes near this, and a forged length gets no more.
    private const int LargestContent = 256 << 20;

    public PatientStore Store => store;

    public Guid Id => id;

    public VolumeMarker Marker => new(id, IsEncrypted: dataKey is not null);

    public static void WriteHeader(Span<byte> target, ObjectKind kind)
    {
        "NFSG"u8.CopyTo(target);
        target[4] = VolumeMarker.Format;
        target[5] = (byte)kind;
        target[6] = 0;
        target[7] = 0;
    }

    public Seal SealFor(string key) => Seal.For(id, dataKey, key);

    /// <summary>Makes an object of one frame.</summary>
    public ReadOnlyMemory<byte> Wrap(string key, ObjectKind kind, ReadOnlySpan<byte> content, Compression codec)
    {
        var stored = GC.AllocateUninitializedArray<byte>(HeaderSize + content.Length + Frame.MostOverhead);
        WriteHeader(stored, kind);
        using var seal = SealFor(key);
        return stored.AsMemory(0, HeaderSize + Frame.Write(content, stored.AsSpan(HeaderSize), codec, seal, 0));
    }

    /// <summary>Verifies and decodes an object of one frame, which is overwritten on the way.</summary>
    public byte[] Unwrap(string key, ObjectKind kind, Span<byte> stored)
    {
        Span<byte> header = stackalloc byte[HeaderSize];
        WriteHeader(header, kind);
        if (!stored.StartsWith(header))
        {
            throw new DamageException($"{Describe(key)} is damaged, or was written by a newer release.");
        }

        using var seal = SealFor(key);
        var frame = stored[HeaderSize..];
        if (Frame.Open(frame, seal, 0) is { } length and >= 0 and <= LargestContent)
        {
            var content = GC.AllocateUninitializedArray<byte>(length);
            if (Frame.TryDecode(frame, seal, content))
            {
                return content;
            }
        }

        throw new DamageException($"{Describe(key)} fails its checksum.");
    }

    public async Task<byte[]> ReadAsync(string key, ObjectKind kind, CancellationToken cancellation) =>
        Unwrap(
            key,
            kind,
            await store.GetAsync(key, cancellation) ?? throw new DamageException($"{Describe(key)} is missing."));

    public string Describe(string key) => $"The object {key} in {store.Location}";
}
