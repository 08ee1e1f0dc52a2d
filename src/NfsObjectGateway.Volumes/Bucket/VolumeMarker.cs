using System.Globalization;
using System.IO.Hashing;
using System.Text;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>The object that makes a prefix a volume. It is text, so that a person can tell what it is.</summary>
internal sealed record VolumeMarker(Guid Id, bool IsEncrypted)
{
    /// <summary>The format that this release writes. It reads every one from the first.</summary>
    public const byte Format = 2;
    public const byte FirstFormat = 1;

    private const string Title = "nfs-object-gateway volume";

    /// <summary>The newest format that any object of the volume may have.</summary>
    public int StoredFormat { get; init; } = Format;

    /// <summary>Whether the bucket's copy is damaged or missing, and is to be written again.</summary>
    public bool IsDamaged { get; init; }

    /// <exception cref="DamageException">More than one bit is wrong, or the object is not a marker.</exception>
    public static VolumeMarker Decode(byte[] stored, string location)
    {
        if (TryDecode(stored) is { } whole)
        {
            return whole;
        }

        if (BitFlips.Undo(stored, TryDecode) is { } mended)
        {
            return mended with { IsDamaged = true };
        }

        if (Field(stored, Title) == "" && FormatOf(stored) is > Format and var format)
        {
            throw new VolumeException(
                $"The volume in {location} has format {format}, and this release reads up to format {Format}. "
                + "Upgrade nfs-gateway.");
        }

        throw new DamageException(
            $"{location} holds an object '{Keys.Volume}' that is damaged or no volume's. Correct --store, or start "
            + "with the volume's own data directory, which mends it.");
    }

    public byte[] Encode()
    {
        var text = $"{Title}\nformat {StoredFormat}\nid {Id}\ncipher {(IsEncrypted ? "aes-256-gcm" : "none")}\n";
        return Encoding.ASCII.GetBytes($"{text}checksum {XxHash3.HashToUInt64(Encoding.ASCII.GetBytes(text)):x16}\n");
    }

    private static VolumeMarker? TryDecode(byte[] stored)
    {
        var format = FormatOf(stored);
        if (format is < FirstFormat or > Format || !Guid.TryParse(Field(stored, "id "), out var id))
        {
            return null;
        }

        var marker = new VolumeMarker(id, Field(stored, "cipher ") != "none") { StoredFormat = format };
        return marker.Encode().AsSpan().SequenceEqual(stored) ? marker : null;
    }

    private static int FormatOf(byte[] stored) =>
        int.TryParse(Field(stored, "format "), CultureInfo.InvariantCulture, out var format) ? format : 0;

    /// <summary>The rest of the first line that begins with a name.</summary>
    private static string? Field(byte[] stored, string name) => Encoding.ASCII
        .GetString(stored, 0, Math.Min(stored.Length, 4096))
        .Split('\n')
        .FirstOrDefault(line => line.StartsWith(name, StringComparison.Ordinal))?[name.Length..];
}
