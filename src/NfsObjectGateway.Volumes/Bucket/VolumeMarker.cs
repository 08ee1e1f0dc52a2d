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

    public static VolumeMarker Decode(byte[] stored, string location)
    {
        var lines = Encoding.ASCII.GetString(stored, 0, Math.Min(stored.Length, 4096)).Split('\n');
        if (lines[0] != Title)
        {
            throw new VolumeException(
                $"{location} holds an object '{Keys.Volume}' that is damaged or no volume's. Give another --store.");
        }

        string? Field(string name) =>
            lines.FirstOrDefault(line => line.StartsWith(name + ' ', StringComparison.Ordinal))?[(name.Length + 1)..];

        if (int.TryParse(Field("format"), CultureInfo.InvariantCulture, out var format) && format > Format)
        {
            throw new VolumeException(
                $"The volume in {location} has format {format}, and this release reads up to format {Format}. "
                + "Upgrade nfs-gateway.");
        }

        var marker = format >= FirstFormat && Guid.TryParse(Field("id"), out var id)
            ? new VolumeMarker(id, Field("cipher") != "none") { StoredFormat = format }
            : null;
        return marker is not null && marker.Encode().AsSpan().SequenceEqual(stored)
            ? marker
            : throw new DamageException($"The object {Keys.Volume} in {location} fails its checksum.");
    }

    public byte[] Encode()
    {
        var text = $"{Title}\nformat {StoredFormat}\nid {Id}\ncipher {(IsEncrypted ? "aes-256-gcm" : "none")}\n";
        return Encoding.ASCII.GetBytes($"{text}checksum {XxHash3.HashToUInt64(Encoding.ASCII.GetBytes(text)):x16}\n");
    }
}
