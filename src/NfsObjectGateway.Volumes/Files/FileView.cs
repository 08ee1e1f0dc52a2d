using System.Diagnostics.CodeAnalysis;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Files as clients see them: the metadata with dirty data on top.</summary>
/// <remarks>
/// A name whose inode is missing leads to a stand-in, a damaged regular file. A client looks a name up before it
/// removes it or writes over it, so a lookup that failed would leave no way to be rid of the name.
/// </remarks>
internal sealed class FileView(VolumeLock gate, Tables tables, WriteBackCache cache, Faults faults)
{
    // No epoch is this high, so the handle of a stand-in names no other file.
    private const uint StandInBirth = uint.MaxValue;
    private const string BadInode = "its attributes are missing or impossible";

    private readonly RecentCache<InodeId, Inode> standIns = new(1024);

    public Tables Tables
    {
        get
        {
            gate.AssertHeld();
            return tables;
        }
    }

    public Faults Faults => faults;

    public Inode? Find(FileId file)
    {
        if (Find(file.Inode) is { } found && found.Birth == file.Birth)
        {
            return found;
        }

        return file.Birth == StandInBirth && standIns.TryGet(file.Inode, out var standIn) ? standIn : null;
    }

    /// <param name="keep">False for a scan, which should not push the hot inodes out of the cache.</param>
    public Inode? Find(InodeId inode, bool keep = true) =>
        Tables.Inodes.Find(inode, keep) is { Birth: not Holds.Buried } stored ? Visible(stored) : null;

    /// <summary>The file that an entry of a directory names.</summary>
    public Inode Child(Inode directory, InodeId inode, bool keep = true) =>
        Find(inode, keep) ?? StandIn(directory, inode);

    /// <summary>The directory that holds another, or null if the metadata names none.</summary>
    public Inode? Parent(Inode directory) => Find(directory.Parent) is { IsDirectory: true } parent ? parent : null;

    /// <summary>The file's dirty data, if it has any.</summary>
    public DirtyFile? Dirty(InodeId inode) => cache.Find(inode) is { IsClean: false } dirty ? dirty : null;

    public bool TryFindChild(
        Inode directory, ReadOnlySpan<byte> name, out Entry entry, [NotNullWhen(true)] out Inode? file)
    {
        var found = Tables.Entries.Find(directory.Id, name);
        entry = found.GetValueOrDefault();
        file = found is null ? null : Child(directory, entry.Inode);
        return file is not null;
    }

    public FileStatus CheckSound(Inode file) => file.IsDamaged ? faults.InMetadata(file.Id, BadInode) : FileStatus.Ok;

    public FileStatus CheckRead(in Caller caller, Inode file) =>
        file.IsDamaged ? CheckSound(file) : Attributes.CheckRead(caller, file);

    /// <summary>Ends a stand-in whose name was removed or written over.</summary>
    public void Forget(Inode damaged) => standIns.Remove(damaged.Id);

    private Inode Visible(Inode stored)
    {
        var file = Dirty(stored.Id)?.Visible ?? stored;
        if (!tables.Splices.Has(file.Id))
        {
            return file;
        }

        // The exact use of space is known once the splices are gone. Too little would make tar take data for holes.
        return file with { Used = tables.Splices.Borrows(file.Id) ? file.Size : Math.Min(file.Used, file.Size) };
    }

    private Inode StandIn(Inode directory, InodeId inode)
    {
        if (standIns.TryGet(inode, out var known))
        {
            return known;
        }

        var standIn = new Inode
        {
            Id = inode,
            Birth = StandInBirth,
            Type = FileType.Regular,
            Mode = Creation.FileMode,
            Links = 1,
            Uid = directory.Uid,
            Gid = directory.Gid,
        }.AsDamaged();
        faults.InMetadata(inode, BadInode);
        standIns.Set(inode, standIn);
        return standIn;
    }
}
