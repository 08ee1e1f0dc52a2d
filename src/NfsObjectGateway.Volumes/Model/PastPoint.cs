namespace NfsObjectGateway.Volumes.Model;

/// <summary>A point in a volume's past: a moment, or a snapshot.</summary>
internal abstract record PastPoint
{
    private const int LongestName = 64;

    /// <summary>A name starts with a letter, so that it is never taken for a time.</summary>
    public static bool IsSnapshotName(string name) =>
        name.Length is > 0 and <= LongestName
        && char.IsAsciiLetter(name[0])
        && name.All(letter => char.IsAsciiLetterOrDigit(letter) || letter is '-' or '_' or '.');

    public static void CheckSnapshotName(string name)
    {
        if (!IsSnapshotName(name))
        {
            throw new VolumeException(
                $"A snapshot's name starts with a letter and has up to {LongestName} letters, digits, '-', '_' "
                + "and '.'.");
        }
    }

    public static VolumeException NoSnapshot(string name) =>
        new($"There is no snapshot '{name}'. 'nfs-gateway snapshot list' shows the ones there are.");

    public static string Format(DateTimeOffset time) =>
        time.UtcDateTime.ToString("yyyy-MM-dd'T'HH:mm:ss.FFF'Z'", System.Globalization.CultureInfo.InvariantCulture);

    internal sealed record At(DateTimeOffset Time) : PastPoint
    {
        public override string ToString() => Format(Time);
    }

    internal sealed record Named(string Snapshot) : PastPoint
    {
        public override string ToString() => $"snapshot {Snapshot}";
    }
}
