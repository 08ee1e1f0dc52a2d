using System.Text;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Exports;

/// <summary>
/// The directories that stand for absent file systems. NFSv3 has no such thing, and sees them as they are.
/// </summary>
internal sealed class ReferralTable
{
    private readonly Dictionary<FileId, Referral> byDirectory = [];

    public static string[] Components(string path) => path.Split('/', StringSplitOptions.RemoveEmptyEntries);

    /// <summary>Finds each referral's directory, and makes it if it is missing.</summary>
    /// <exception cref="IOException">A path cannot be a directory. The message is for the user.</exception>
    public static async Task<ReferralTable> OpenAsync(
        IFileSystem files, IEnumerable<Referral> referrals, CancellationToken cancellation)
    {
        var table = new ReferralTable();
        foreach (var referral in referrals)
        {
            var directory = files.Root;
            foreach (var name in Components(referral.Path))
            {
                var place = new Place(directory, Encoding.UTF8.GetBytes(name));
                var (status, found) = await EnterAsync(files, place, cancellation);
                directory = found is { IsDirectory: true } ? found.File : throw new IOException(
                    $"The referral {referral.Path} needs a directory there, but '{name}' "
                    + (found is null ? $"cannot be made ({status})" : "is a file") + ". Choose another path.");
            }

            if (directory == files.Root || !table.byDirectory.TryAdd(directory, referral))
            {
                throw new IOException(
                    $"The referral {referral.Path} is the root or is given twice. Give each a directory of its own.");
            }
        }

        return table;
    }

    public Referral? Find(FileId directory) => byDirectory.Count == 0 ? null : byDirectory.GetValueOrDefault(directory);

    /// <summary>Whether a name is that of a referral, which no client may remove, rename or replace.</summary>
    public bool IsAt(IFileSystem files, Place place) => byDirectory.Count > 0
        && files.Lookup(Caller.Root, place.Directory, place.Name.Span).Value is { } found
        && byDirectory.ContainsKey(found.File);

    private static async Task<(FileStatus, Inode?)> EnterAsync(
        IFileSystem files, Place place, CancellationToken cancellation)
    {
        var directory = new NewFile(FileType.Directory, new() { Mode = (UnixFileMode)0b111_101_101 });
        while (true)
        {
            if (files.Lookup(Caller.Root, place.Directory, place.Name.Span).Value is { } found)
            {
                return (FileStatus.Ok, found);
            }

            var made = await files.CreateAsync(Caller.Root, place, directory, cancellation);
            if (made.Status != FileStatus.Busy)
            {
                return (made.Status, made.File);
            }

            await Task.Delay(TimeSpan.FromSeconds(1), cancellation);
        }
    }
}
