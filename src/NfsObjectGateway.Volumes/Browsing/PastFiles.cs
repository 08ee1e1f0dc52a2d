using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Volumes.Browsing;

/// <summary>The calls on all that is under <c>.snapshots</c>. They go to a snapshot, with its own ids.</summary>
internal sealed class PastFiles(FileSystem present, SnapshotShelf shelf, SnapshotLists lists)
{
    public Result<Inode> Find(FileId file)
    {
        if (file.IsSnapshotList())
        {
            return lists.Find(file);
        }

        var (status, _, own) = Enter(file);
        return new(status, own.In(file.Snapshot()), own.In(file.Snapshot()));
    }

    public Result<Inode> Lookup(in Caller caller, FileId directory, ReadOnlySpan<byte> name)
    {
        if (directory.IsSnapshotList())
        {
            return lists.Lookup(caller, directory, name);
        }

        var (status, past, own) = Enter(directory);
        var found = past is null ? new(status) : Shown(past.Lookup(caller, own!.File, name), directory);
        var leavesSnapshot = found.Status == FileStatus.Ok && own!.Id == InodeId.Root && name.SequenceEqual(".."u8);
        return leavesSnapshot
            ? lists.Find(present.Root.SnapshotList()) with { File = found.File }
            : found with { Value = found.Value.In(directory.Snapshot()) };
    }

    public Result<DirectoryPage> List(Caller caller, FileId directory, ulong cookie, int most)
    {
        if (directory.IsSnapshotList())
        {
            return lists.List(directory, cookie, most);
        }

        var page = Ask(directory, (past, own) => past.List(caller, own, cookie, most));
        if (page.Status != FileStatus.Ok)
        {
            return page;
        }

        var entries = page.Value.Entries.Select(entry => entry with { File = entry.File.In(directory.Snapshot()) });
        return page with { Value = page.Value with { Entries = [.. entries] } };
    }

    public async ValueTask<ReadResult> ReadAsync(
        Caller caller, FilePosition at, Memory<byte> destination, CancellationToken cancellation)
    {
        var (status, past, own) = Enter(at.File);
        if (past is null)
        {
            return new(status);
        }

        var read = await past.ReadAsync(caller, at with { File = own!.File }, destination, cancellation);

        // The data of a snapshot that was deleted meanwhile is not damaged.
        var isGone = read.Status == FileStatus.Damaged && Enter(at.File).Status == FileStatus.Stale;
        return isGone ? new(FileStatus.Stale) : read with { File = read.File.In(at.File.Snapshot()) };
    }

    public async ValueTask<Result<long>> SeekHoleAsync(Caller caller, FilePosition at, CancellationToken cancellation)
    {
        var (status, past, own) = Enter(at.File);
        return past is null
            ? new(status)
            : Shown(await past.SeekHoleAsync(caller, at with { File = own!.File }, cancellation), at.File);
    }

    /// <summary>Clones a snapshot's file into a present one.</summary>
    public ValueTask<Result<long>> CloneAsync(Caller caller, CloneRequest request, CancellationToken cancellation)
    {
        var (status, past, own) = Enter(request.Source.File);
        return past is null
            ? new(new Result<long>(status))
            : present.PastCloner.CloneAsync(
                past, caller, request with { Source = request.Source with { File = own!.File } }, cancellation);
    }

    /// <summary>Runs a call that does not wait on a snapshot's file, by the id that it has there.</summary>
    public Result<T> Ask<T>(FileId file, Func<FileSystem, FileId, Result<T>> call)
    {
        var (status, past, own) = Enter(file);
        return past is null ? new(status) : Shown(call(past, own!.File), file);
    }

    private static Result<T> Shown<T>(Result<T> result, FileId file) =>
        result with { File = result.File.In(file.Snapshot()) };

    /// <returns>With a file system only if the file is there.</returns>
    private (FileStatus Status, FileSystem? Past, Inode? Own) Enter(FileId file)
    {
        if (file.IsSnapshotList())
        {
            return (FileStatus.IsDirectory, null, null);
        }

        var (status, past) = shelf.Find(file.Snapshot());
        var found = past?.Find(file.OwnNumber()) ?? new(status);
        return (found.Status, found.File is null ? null : past, found.File);
    }
}
