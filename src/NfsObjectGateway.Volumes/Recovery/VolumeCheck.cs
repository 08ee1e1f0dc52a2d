using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Something that is wrong with a volume.</summary>
/// <param name="Path">The damaged file, or null where no present file is concerned.</param>
internal readonly record struct Damage(string? Path, string Problem)
{
    public override string ToString() => Path is null ? Problem : $"{Path}: {Problem}";
}

internal sealed record CheckReport(long Files, long Bytes, long Chunks, IReadOnlyList<Damage> Damage)
{
    /// <summary>How many objects are read in place.</summary>
    public long Originals { get; init; }
}

/// <summary>Checks a volume from its bucket alone. It changes nothing, and is safe beside a live gateway.</summary>
internal static class VolumeCheck
{
    /// <exception cref="VolumeException">The metadata cannot be restored, for the reason in the message.</exception>
    public static async Task<CheckReport> RunAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        bool readData,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        using var site = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        var restorer = new Restorer(site, progress);
        using var restored = await restorer.PresentAsync(cancellation);
        var (metadata, tables) = (restored.Metadata, restored.Metadata.Tables);
        var losses = tables.Records.DamageReports().Where(report => report.IsLoss).Select(report => report.Text);
        List<Damage> damage =
            [.. losses.Concat(restorer.Damage.Select(item => item.Problem)).Select(text => new Damage(null, text))];
        if (site.Bucket.Marker.IsDamaged)
        {
            damage.Add(new Damage(null, $"{Keys.Volume} is damaged. A writer mends it as it starts."));
        }

        if (tables.LastChange == 0)
        {
            return new CheckReport(0, 0, 0, damage);
        }

        progress?.Report(new VolumeProgress("Checking the tree", 0, 1));
        metadata.CheckStructure();
        var check = metadata.NewCheck();
        damage.AddRange(check.Run().Concat(CheckInlines(tables)).SelectMany(finding => Name(check, finding)));
        progress?.Report(new VolumeProgress("Checking the tree", 1, 1));

        var originals = new OriginalCheck(site, tables);
        damage.AddRange((await originals.RunAsync(cancellation)).SelectMany(finding => Name(check, finding)));

        var objects = new ObjectCheck(site, metadata, readData, progress);
        var faults = await objects.RunAsync(cancellation);
        if (faults.Count > 0)
        {
            // A live gateway may have collected an object meanwhile, so only those that it still wants count.
            using var later = await new Restorer(site, progress).PresentAsync(cancellation);
            var laterCheck = later.Metadata.NewCheck();
            damage.AddRange(faults
                .SelectMany(fault => fault.Findings(later.Metadata.Tables))
                .SelectMany(finding => Name(laterCheck, finding)));
        }

        return new CheckReport(
            tables.Counters[Counter.Files], tables.Counters[Counter.UsedBytes], objects.Chunks, [.. damage.Distinct()])
        {
            Originals = originals.Originals,
        };
    }

    private static IEnumerable<Damage> Name(ConsistencyCheck check, Finding finding) => finding.Inode is { } inode
        ? check.PathsOf(inode).Select(path => new Damage(path, finding.Problem))
        : [new Damage(null, finding.Problem)];

    private static IEnumerable<Finding> CheckInlines(Tables tables) => tables.Inlines.Damaged()
        .SelectMany(id => tables.Extents.Using(id, int.MaxValue))
        .Select(user => new Finding(user.Inode, "has inline data that fails its checksum"));
}
