using System.Diagnostics.CodeAnalysis;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Files as clients see them: the metadata with dirty data on top. Use it under the volume's lock.</summary>
internal sealed class FileView(Tables tables, WriteBackCache cache)
{
    public Tables Tables { get; } = tables;

    public Inode? Find(FileId file) =>
        Tables.Inodes.Find(file.Inode) is { Birth: > 0 } stored && stored.Birth == file.Birth ? Visible(stored) : null;

    public Inode? Find(InodeId inode) => Tables.Inodes.Find(inode) is { } stored ? Visible(stored) : null;

    /// <summary>Finds an inode that an entry or a directory names.</summary>
    public Inode Get(InodeId inode, bool keep = true) => Visible(Tables.Inodes.Get(inode, keep));

    /// <summary>The file's dirty data, if it has any.</summary>
    public DirtyFile? Dirty(InodeId inode) => cache.Find(inode) is { IsClean: false } dirty ? dirty : null;

    public bool TryFindChild(
        Inode directory, ReadOnlySpan<byte> name, out Entry entry, [NotNullWhen(true)] out Inode? file)
    {
        var found = Tables.Entries.Find(directory.Id, name);
        entry = found.GetValueOrDefault();
        file = found is null ? null : Get(entry.Inode);
        return file is not null;
    }

    private Inode Visible(Inode stored) => Dirty(stored.Id)?.Visible ?? stored;
}
