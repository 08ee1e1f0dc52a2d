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

    public static string Parent(string path) => path[..Math.Max(0, path.LastIndexOf('/'))];

    /// <summary>Reads a directory of the real file system, with all below it.</summary>
    /// <returns>Null if the volume stopped meanwhile.</returns>
    public static async Task<Tree?> ReadAsync(Volume volume, string home)
    {
        var (tree, files) = (new Tree(), volume.Files);
        var nodes = new Dictionary<FileId, Node>();
        var directories = new Queue<(string Path, Inode? Inode)>([("", files.Find(home))]);
        while (directories.TryDequeue(out var directory) && directory.Inode is not null)
        {
            foreach (var (name, _, file) in files.List(Caller.Root, directory.Inode.File, 0, 4096).Value.Entries ?? [])
            {
                var path = $"{directory.Path}/{Encoding.UTF8.GetString(name)}";
                if (!nodes.TryGetValue(file.File, out var node))
                {
                    var content = file.IsDirectory ? [] : await ReadAsync(volume, file, path);
                    nodes[file.File] = node = new Node(-nodes.Count, file.IsDirectory)
                    {
                        Mode = file.Mode,
                        Id = file.File,
                        Versions = [content],
                    };
                }

                tree.Paths[path] = node;
                if (file.IsDirectory)
                {
                    directories.Enqueue((path, file));
                }
            }
        }

        return files.GetAttributes(files.Root, out _) == FileStatus.Ok ? tree : null;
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
        var tree = new Tree();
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

    private static string? Refute(Node expected, Node found) =>
        expected.IsDirectory != found.IsDirectory || expected.Mode != found.Mode ? "has another type or mode"
        : expected.Id is not null && expected.Id != found.Id ? "has another handle"
        : expected.Refute(found.Content);

    private static async Task<byte[]> ReadAsync(Volume volume, Inode file, string path)
    {
        var content = new byte[file.Size];
        while (volume.Files.GetAttributes(file.File, out _) == FileStatus.Ok)
        {
            var result = await volume.Files.ReadAsync(Caller.Root, new(file.File, 0), content, default);
            if (result.Status != FileStatus.Busy)
            {
                Assert.True(result is { Status: FileStatus.Ok, AtEnd: true }, $"Reading {path} gave {result.Status}.");
                break;
            }
        }

        return content;
    }
}
