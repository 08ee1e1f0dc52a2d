using System.Text;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Exports;

/// <summary>A directory that the configuration names, with each directory on the way to it.</summary>
/// <param name="Steps">The root comes first, with an empty name.</param>
internal sealed record VolumePath(IReadOnlyList<(byte[] Name, FileId Directory)> Steps)
{
    private const UnixFileMode Searchable = (UnixFileMode)0b111_101_101;

    /// <summary>
    /// As the root of a new volume, so that any user can begin to use it. It is not sticky: there, Linux's
    /// <c>fs.protected_regular</c> refuses a squashed user the very file that it has just made.
    /// </summary>
    private const UnixFileMode Shared = (UnixFileMode)0b111_111_111;

    public FileId Directory => Steps[^1].Directory;

    public static string[] Components(string path) => path.Split('/', StringSplitOptions.RemoveEmptyEntries);

    /// <summary>Follows a path, though no symbolic link, and makes the directories that are missing.</summary>
    /// <param name="role">What the path is, for the message.</param>
    /// <exception cref="IOException">It cannot be a directory. The message is for the user.</exception>
    public static async Task<VolumePath> OpenAsync(
        IFileSystem files, string path, string role, CancellationToken cancellation)
    {
        List<(byte[] Name, FileId Directory)> steps = [([], files.Root)];
        var names = Components(path);
        foreach (var name in names)
        {
            var bytes = Encoding.UTF8.GetBytes(name);
            var mode = steps.Count == names.Length ? Shared : Searchable;
            var (status, found) = await EnterAsync(files, new(steps[^1].Directory, bytes), mode, cancellation);
            if (found is not { IsDirectory: true })
            {
                var fault = found is null ? $"cannot be made ({status})" : "is a file";
                throw new IOException(
                    $"The {role} {path} needs a directory there, but '{name}' {fault}. Choose another path.");
            }

            steps.Add((bytes, found.File));
        }

        return new(steps);
    }

    /// <summary>Whether a list of names leads to this directory or through it.</summary>
    public bool Begins(IReadOnlyList<byte[]> names) =>
        Steps.Count - 1 <= names.Count
        && Steps.Skip(1).Zip(names).All(pair => pair.First.Name.SequenceEqual(pair.Second));

    private static async Task<(FileStatus, Inode?)> EnterAsync(
        IFileSystem files, Place place, UnixFileMode mode, CancellationToken cancellation)
    {
        while (true)
        {
            if (files.Lookup(Caller.Root, place.Directory, place.Name.Span).Value is { } found)
            {
                return (FileStatus.Ok, found);
            }

            var directory = new NewFile(FileType.Directory, new() { Mode = mode });
            var made = await files.CreateAsync(Caller.Root, place, directory, cancellation);
            if (made.Status != FileStatus.Busy)
            {
                return (made.Status, made.File);
            }

            await Task.Delay(TimeSpan.FromSeconds(1), cancellation);
        }
    }
}
