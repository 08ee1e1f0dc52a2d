using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Transfer;

/// <summary>Reaches the directories below a local one, and follows no symbolic link on the way.</summary>
internal sealed class LocalRoot(string path) : IDisposable
{
    private readonly LocalFolder top = LocalFolder.At(path);
    private (TreePath Path, LocalFolder Folder)? last;

    public static byte[] NameOf(TreePath path) => path.IsTop ? LocalFolder.Itself : path.Name;

    /// <summary>The directory that holds a name. It stays open until another is asked for.</summary>
    public LocalFolder ParentOf(TreePath path)
    {
        if (last?.Path != path.Parent)
        {
            var folder = Open(path.Parent);
            last?.Folder.Dispose();
            last = (path.Parent, folder);
        }

        return last.Value.Folder;
    }

    public LocalFolder Open(TreePath directory)
    {
        var folder = top.OpenFolder(LocalFolder.Itself);
        foreach (var name in directory.Names)
        {
            using var above = folder;
            folder = above.OpenFolder(name);
        }

        return folder;
    }

    public void Dispose()
    {
        last?.Folder.Dispose();
        top.Dispose();
    }
}
