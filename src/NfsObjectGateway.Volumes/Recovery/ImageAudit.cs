using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Keeps damage that arose on this disk out of the bucket, where it would get a good checksum.</summary>
/// <remarks>
/// Format 1 uploaded its images unchecked, so a flaw may have come from the bucket. No rebuild removes that one, and it
/// must not keep the volume from taking checkpoints.
/// </remarks>
internal sealed class ImageAudit(VolumeSite site)
{
    private readonly HashSet<string> inherited = [];

    /// <exception cref="MetadataException">The image has a flaw that a restore does not.</exception>
    public async Task VerifyAsync(List<string> flaws, CancellationToken cancellation)
    {
        if (flaws.TrueForAll(inherited.Contains))
        {
            return;
        }

        using var restored = await new Restorer(site, null).UpToDamageAsync(cancellation);
        inherited.UnionWith(restored.Metadata.FindFlaws());
        if (flaws.Find(flaw => !inherited.Contains(flaw)) is { } own)
        {
            throw new MetadataException(MetadataFault.Damage, $"{site.Directory.Metadata} has {own}");
        }
    }
}
