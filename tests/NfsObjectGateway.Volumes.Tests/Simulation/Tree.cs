using System.Text;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>A file or directory of the reference model.</summary>
internal sealed class Node(int key, bool isDirectory)
{
    /// <summary>Tells files apart, whatever their names.</summary>
    public int Key => key;

    public bool IsDirectory => isDirectory;

    public UnixFileMode Mode { get; set; }

    /// <summary>Null until the call that made the file has been answered.</summary>
    public FileId? Id { get; set; }

    /// <summary>The contents, oldest first, that a crash may leave, byte by byte. Clients see the last.</summary>
    public List<byte[]> Versions { get; set; } = [[]];

    public byte[] Content => Versions[^1];

    /// <summary>For a file that was read: its data is damaged, or the gateway has said that some is lost.</summary>
    public bool IsDamaged { get; set; }

    public void Settle() => Versions = [Content];

    /// <returns>Why this content cannot be what a crash left, or null.</returns>
    public string? Refute(byte[] found)
    {
        if (found.Length < Versions.Min(version => version.Length) || found.Length > Content.Length)
        {
            return $"has size {found.Length}, not one of {string.Join(", ", Versions.Select(old => old.Length))}";
        }

        for (var at = 0; at < found.Length;)
        {
            var start = at;
            var run = Versions.Max(
                version => version.Length > start ? version.AsSpan(start).CommonPrefixLength(found.AsSpan(start)) : 0);
            if (run == 0)
            {
                return $"has at offset {at} the byte {found[at]}, which no version allows";
            }

            at += run;
        }

        return null;
    }
}

/// <summary>The reference model: one client's part of the file system, as a map from paths to nodes.</summary>
internal sealed class Tree
{
    public SortedDictionary<string, Node> Paths { get; } = new(StringComparer.Ordinal);

    public FileId Home { get; private init; }

    public string Name { get; private init; } = "";

    public static string Parent(string path) => path[..Math.Max(0, path.LastIndexOf('/'))];

    /// <summary>Reads a directory of the real file system, with all below it.</summary>
    /// <returns>Null if a call was told to come back.</returns>
    public static async Task<Tree?> TryReadAsync(IFileSystem files, string home, bool mayBeDamaged)
    {
        if (files.Find(home) is not { } top || List(files, top) is not { } names)
        {
            return null;
        }

        var tree = new Tree { Home = top.File, Name = home };
        foreach (var (file, paths) in names.Select(group => (group.First().File, group)))
        {
            var content = new byte[file.IsDirectory ? 0 : file.Size];
            var read = file.IsDirectory
                ? default
                : await files.ReadAsync(Caller.Root, new(file.File, 0), content, default);
            if (read.Status == FileStatus.Busy)
            {
                return null;
            }

            var isDamaged = read.Status == FileStatus.Damaged && mayBeDamaged;
            Assert.True(read.Status == FileStatus.Ok || isDamaged, $"Reading {paths.First().Path} gave {read.Status}.");
            var node = new Node(-tree.Paths.Count, file.IsDirectory)
            {
                Mode = file.Mode,
                Id = file.File,
                Versions = [content],
                IsDamaged = isDamaged,
            };
            paths.ToList().ForEach(name => tree.Paths[name.Path] = node);
        }

        return tree;
    }

    /// <summary>
    /// Lists all below a directory at one moment, and checks that each file has as many names as links.
    /// </summary>
    public static ILookup<FileId, (string Path, Inode File)>? List(IFileSystem files, Inode top)
    {
        var names = new List<(string Path, Inode File)> { ("", top) };
        for (var next = 0; next < names.Count; next++)
        {
            var (path, directory) = names[next];
            var page = directory.IsDirectory ? files.List(Caller.Root, directory.File, 0, 4096) : default;
            if (page.Status != FileStatus.Ok)
            {
                return null;
            }

            names.AddRange((page.Value.Entries ?? []).Select(
                entry => ($"{path}/{Encoding.UTF8.GetString(entry.Name)}", entry.File)));
        }

        var byFile = names.Skip(1).ToLookup(name => name.File.File);
        Assert.All(names.Where(name => !name.File.IsDirectory), name => Assert.Equal(
            name.File.Links, (uint)byFile[name.File.File].Count()));
        return byFile;
    }

    public Node? Find(string path) => Paths.GetValueOrDefault(path);

    public List<string> Below(string path) =>
        [.. Paths.Keys.Where(other => other.StartsWith(path + '/', StringComparison.Ordinal))];

    public Tree Copy()
    {
        var copies = Paths.Values.Distinct().ToDictionary(
            node => node,
            node =>
                new Node(node.Key, node.IsDirectory) { Mode = node.Mode, Id = node.Id, Versions = [.. node.Versions] });
        var tree = new Tree { Home = Home, Name = Name };
        foreach (var (path, node) in Paths)
        {
            tree.Paths[path] = copies[node];
        }

        return tree;
    }

    /// <returns>Why the found tree cannot be what a crash left of this one, or null.</returns>
    public string? Refute(Tree found)
    {
        if (!Paths.Keys.SequenceEqual(found.Paths.Keys))
        {
            return $"the paths are [{string.Join(' ', found.Paths.Keys)}], not [{string.Join(' ', Paths.Keys)}]";
        }

        return Paths.Select(item => (item.Key, Problem: Refute(item.Value, found.Paths[item.Key])))
            .Where(item => item.Problem is not null)
            .Select(item => $"{item.Key} {item.Problem}")
            .FirstOrDefault();
    }

    private static string? Refute(Node expected, Node found)
    {
        if (expected.IsDirectory != found.IsDirectory || expected.Mode != found.Mode)
        {
            return "has another type or mode";
        }

        var isSameFile = found.Id?.IsPast() == true
            ? expected.Id?.Inode == found.Id.Value.OwnNumber()
            : expected.Id == found.Id;
        if (expected.Id is not null && !isSameFile)
        {
            return "has another handle";
        }

        return found.IsDamaged ? null : expected.Refute(found.Content);
    }
}
