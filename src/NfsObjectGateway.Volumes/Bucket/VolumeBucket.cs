namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>These numbers are stored in each object's header.</summary>
internal enum ObjectKind : byte
{
    Log = 1,
    Manifest = 2,
    CheckpointPart = 3,
    Chunk = 4,
    DataKey = 5,
    Catalog = 6,
}

/// <summary>One volume's objects: the store that holds them, and how they are wrapped.</summary>
internal sealed class VolumeBucket(PatientStore store, VolumeMarker marker, byte[]? dataKey)
{
    public const int HeaderSize = 8;
    public const int FormatInHeader = 4;

    // No object that is read whole comes near this, and a forged length gets no more.
    private const int LargestContent = 256 << 20;

    public PatientStore Store => store;

    public Guid Id => Marker.Id;

    public VolumeMarker Marker { get; private set; } = marker;

    public static void WriteHeader(Span<byte> target, ObjectKind kind)
    {
        "NFSG"u8.CopyTo(target);
        target[FormatInHeader] = VolumeMarker.Format;
        target[5] = (byte)kind;
        target[6] = 0;
        target[7] = 0;
    }

    /// <summary>Shuts out earlier releases. It must come before the first object that they cannot read.</summary>
    /// <returns>The format that the volume had, or null if it has this release's already.</returns>
    public async Task<int?> RaiseFormatAsync(CancellationToken cancellation)
    {
        // A standby may have waited for a long time, while another gateway raised it as far or further.
        if (Marker.StoredFormat < VolumeMarker.Format && await store.GetAsync(Keys.Volume, cancellation) is { } stored)
        {
            Marker = VolumeMarker.Decode(stored, store.Location);
        }

        var before = Marker.StoredFormat;
        if (before == VolumeMarker.Format)
        {
            return null;
        }

        var raised = Marker with { StoredFormat = VolumeMarker.Format };
        await store.PutAsync(Keys.Volume, raised.Encode(), cancellation, WhenFull.UseReserve);
        Marker = raised;
        return before;
    }

    /// <summary>The same volume in another store, in this release's format.</summary>
    public VolumeBucket In(PatientStore other) => new(other, new VolumeMarker(Id, Marker.IsEncrypted), dataKey);

    public Seal SealFor(string key) => Seal.For(Id, dataKey, key);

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
        if (!HasHeader(stored, kind))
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

    private static bool HasHeader(ReadOnlySpan<byte> stored, ObjectKind kind)
    {
        if (stored is not [_, _, _, _, >= VolumeMarker.FirstFormat and <= VolumeMarker.Format, ..])
        {
            return false;
        }

        Span<byte> header = stackalloc byte[HeaderSize];
        WriteHeader(header, kind);
        header[FormatInHeader] = stored[FormatInHeader];
        return stored.StartsWith(header);
    }
}
