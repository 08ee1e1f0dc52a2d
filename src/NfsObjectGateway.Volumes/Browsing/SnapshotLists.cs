using System.Text;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Browsing;

/// <summary>The directories <c>.snapshots</c> themselves. Each shows its holder as every snapshot has it.</summary>
/// <remarks>The holder is known by its inode, so its past follows it through a rename.</remarks>
internal sealed class SnapshotLists(
    VolumeEnvironment environment, VolumeLock gate, Tables tables, FileSystem present, SnapshotShelf shelf)
{
    private const UnixFileMode ListMode = (UnixFileMode)0b101_101_101;

    // Guarded by the volume's lock.
    private State state = new([], environment.Now);

    public static ReadOnlySpan<byte> Name => ".snapshots"u8;

    public Result<Inode> Find(FileId list) => Read(list, out _, out _);

    public Result<Inode> Lookup(in Caller caller, FileId list, ReadOnlySpan<byte> name)
    {
        var own = Read(list, out var holder, out var snapshots);
        var status = own.File is null ? own.Status : Names.CheckSearch(caller, own.File, name);
        if (status != FileStatus.Ok)
        {
            return new(status, own.File);
        }

        if (Names.IsDots(name))
        {
            return name.Length == 1 ? own : own with { Value = holder };
        }

        var text = Encoding.Latin1.GetString(name);
        if (snapshots.FirstOrDefault(other => other.Name == text) is not { } snapshot)
        {
            return new(FileStatus.NotFound, own.File);
        }

        (status, var past) = shelf.Find(snapshot.Key);
        Inode? then = null;
        status = past?.GetAttributes(list.Holder(), out then) ?? status;
        return new(status == FileStatus.Stale ? FileStatus.NotFound : status, own.File, then.In(snapshot.Key));
    }

    /// <summary>Opens no snapshot, so the entries lack their attributes.</summary>
    public Result<DirectoryPage> List(FileId list, ulong cookie, int most)
    {
        var own = Read(list, out var holder, out var snapshots);
        if (own.File is null)
        {
            return new(own.Status);
        }

        DirectoryEntry EntryOf(Snapshot snapshot) => new(
            Encoding.ASCII.GetBytes(snapshot.Name),
            (ulong)(snapshot.LastChange + Names.FirstCookie),
            (own.File with { Id = holder!.Id }).In(snapshot.Key))
        {
            LacksAttributes = true,
        };

        var rest = snapshots
            .Where(snapshot => holder!.Id == InodeId.Root || holder.Btime.Value <= snapshot.Time.Value)
            .Select(EntryOf)
            .Where(entry => entry.Cookie > cookie)
            .ToList();
        return new(FileStatus.Ok, own.File, new DirectoryPage([.. rest.Take(most)], AtEnd: rest.Count <= most));
    }

    private Result<Inode> Read(FileId list, out Inode? holder, out IReadOnlyList<Snapshot> snapshots)
    {
        var status = present.GetAttributes(list.Holder(), out holder);
        var current = gate.Answer(this, static lists => lists.Refresh(), busy: null);
        snapshots = current?.Snapshots ?? [];
        if (holder is null || current is null)
        {
            return new(status == FileStatus.Ok ? FileStatus.Busy : status);
        }

        // One link tells programs such as find that the count says nothing about subdirectories.
        var file = new Inode
        {
            Id = list.Inode,
            Birth = list.Birth,
            Type = FileType.Directory,
            Mode = ListMode,
            Links = 1,
            Uid = 0,
            Gid = 0,
            Atime = current.Since,
            Mtime = current.Since,
            Ctime = current.Since,
            Btime = holder.Btime,
            Change = (ulong)current.Since.Value,
        };
        return new(FileStatus.Ok, file, file);
    }

    private State? Refresh()
    {
        if (!ReferenceEquals(state.Snapshots, tables.History.CurrentSnapshots))
        {
            state = new(tables.History.CurrentSnapshots, new(Math.Max(environment.Now.Value, state.Since.Value + 1)));
        }

        return state;
    }

    /// <param name="Since">When this list was first shown. Clients drop what they have cached when that moves.</param>
    private sealed record State(IReadOnlyList<Snapshot> Snapshots, Timestamp Since);
}
