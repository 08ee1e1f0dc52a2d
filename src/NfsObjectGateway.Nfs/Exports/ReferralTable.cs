using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Exports;

/// <summary>The directories that stand for absent file systems. NFSv3 has none, and sees them as they are.</summary>
internal sealed class ReferralTable
{
    private readonly Dictionary<FileId, Referral> byDirectory = [];
    private readonly HashSet<FileId> onTheWay = [];

    /// <exception cref="IOException">A path cannot be a referral. The message is for the user.</exception>
    public static async Task<ReferralTable> OpenAsync(
        IFileSystem files, IEnumerable<Referral> referrals, CancellationToken cancellation)
    {
        var table = new ReferralTable();
        foreach (var referral in referrals)
        {
            var path = await VolumePath.OpenAsync(files, referral.Path, "referral", cancellation);
            if (path.Directory == files.Root || !table.byDirectory.TryAdd(path.Directory, referral))
            {
                throw new IOException(
                    $"The referral {referral.Path} is the root or is given twice. Give each a directory of its own.");
            }

            table.onTheWay.UnionWith(path.Steps.Select(step => step.Directory));
        }

        return table;
    }

    public Referral? Find(FileId directory) => byDirectory.Count == 0 ? null : byDirectory.GetValueOrDefault(directory);

    /// <summary>Whether a directory is a referral or leads to one.</summary>
    public bool Pins(FileId directory) => onTheWay.Contains(directory);
}
