using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The change sets with which the gateway itself makes, moves and removes whole trees.</summary>
/// <remarks>None of them waits to be durable, and what cannot be done throws <see cref="VolumeException"/>.</remarks>
internal sealed class TreeSteps(
    Lifetime lifetime,
    VolumeLock gate,
    Journal journal,
    FileView view,
    Transactions transactions,
    Space space,
    Removal removal,
    PastCloner cloner)
{
    // The lock is not fair, so a long run of steps has to leave gaps for the clients.
    private const int StepsBetweenRests = 128;
    private static readonly TimeSpan Rest = TimeSpan.FromMilliseconds(1);

    private int steps;

    /// <summary>Follows no symbolic link.</summary>
    public Inode? Find(TreePath path) =>
        gate.Run(() => new ImportRules(view, overwrites: false).Walk(path) is (var found, 0) ? found : null);

    /// <summary>Makes a file with the attributes of another, but for its own ctime.</summary>
    /// <param name="extents">The first of its extents.</param>
    public Task<Inode> AddAsync(
        Place place,
        Inode like,
        IReadOnlyList<ExtendedAttribute> attributes,
        List<PastExtent> extents,
        CancellationToken cancellation) => RunAsync(
        transaction =>
        {
            var directory = OpenFreePlace(transaction, place);
            RequireRoom(transaction, space.Edges.Inside(directory), new(Bytes(extents), Files: 1));
            var id = new InodeId(view.Tables.Counters[Counter.LastInode] + 1);
            var file = Creation.New(transaction.Moment, id, like.Type, like.Mode, like.Uid, like.Gid, directory.Id);
            file = file with { Atime = like.Atime, Mtime = like.Mtime, Device = like.Device, Target = like.Target };
            file = file with { Size = file.IsDirectory ? file.Size : like.Size, Acls = like.Acls };
            transaction.PutWithAcls(file, before: null);
            foreach (var (name, value) in attributes)
            {
                transaction.Add(new SetExtendedAttribute(id, name, value));
            }

            var links = directory.Links + (file.IsDirectory ? 1u : 0);
            Creation.AddName(transaction, directory with { Links = links }, place, file);
            CommitExtents(transaction, id, extents);
            return file;
        },
        cancellation);

    public Task AddExtentsAsync(Inode made, List<PastExtent> extents, CancellationToken cancellation) => RunAsync(
        transaction =>
        {
            // Extents may not lie beyond the size, and no splice or dirty data may know of others.
            var file = view.Find(made.File) is { } found && found.Change == made.Change ? found : throw Disturbed();
            RequireRoom(transaction, space.Edges.Of(file.Id), new(Bytes(extents), 0));
            CommitExtents(transaction, file.Id, extents);
            return true;
        },
        cancellation);

    public Task LinkAsync(FileId file, Place place, CancellationToken cancellation) =>
        RunAsync(transaction => Require(Creation.Link(transaction, file, place).Status), cancellation);

    /// <summary>The last step for a directory, as each name that is added moves its times.</summary>
    public Task SetTimesAsync(FileId directory, Inode like, CancellationToken cancellation) => RunAsync(
        transaction =>
        {
            var before = view.Find(directory) ?? throw Disturbed();
            var after = transaction.Moment.Changed(before) with { Atime = like.Atime, Mtime = like.Mtime };
            return transaction.Commit(before, after);
        },
        cancellation);

    /// <summary>Renames, but never replaces.</summary>
    public Task MoveAsync(Place from, Place to, CancellationToken cancellation) => RunAsync(
        transaction =>
        {
            OpenFreePlace(transaction, to);
            return Require(removal.Rename(transaction, from, to).Status);
        },
        cancellation);

    /// <summary>Removes a name and all below it, or nothing if it is not there. It recalls no delegation.</summary>
    public async Task RemoveAsync(Place top, CancellationToken cancellation)
    {
        var way = new Stack<Place>([top]);
        while (way.Count > 0)
        {
            await RunAsync(transaction => RemoveOrDescend(transaction, top, way), cancellation);
        }
    }

    private static VolumeException Disturbed() => new("A client has changed the tree while it was being made.");

    private static long Bytes(List<PastExtent> extents) => extents.Sum(past => (long)past.Extent.Length);

    private static bool Require(FileStatus status) =>
        status == FileStatus.Ok ? true : throw new VolumeException($"A step in the tree failed: {status}.");

    private bool RemoveOrDescend(Transaction transaction, Place top, Stack<Place> way)
    {
        if (ChildAt(way.Peek()) is not { } file || !LiesIn(file, way.Peek(), top))
        {
            way.Pop();
            return true;
        }

        if (file.IsDirectory && view.Tables.Entries.List(file.Id, 0, most: 1) is [var first])
        {
            way.Push(new(file.File, first.Name));
            return true;
        }

        return Require(removal.Remove(transaction, way.Pop(), RemoveKind.Either).Status);
    }

    private Inode? ChildAt(Place place) =>
        view.Find(place.Directory) is { } parent && view.TryFindChild(parent, place.Name.Span, out _, out var file)
            ? file
            : null;

    // A client may have moved a directory out to keep it.
    private bool LiesIn(Inode file, Place place, Place top)
    {
        var (root, seen) = (ChildAt(top)?.Id, new HashSet<InodeId>());
        var above = view.Find(place.Directory);
        while (above is not null && above.Id != root && seen.Add(above.Id))
        {
            above = view.Parent(above);
        }

        return file.Id == root || (above is not null && above.Id == root);
    }

    private Inode OpenFreePlace(Transaction transaction, Place place)
    {
        Require(transaction.Open(place, dots: FileStatus.BadName, out var directory));
        return ChildAt(place) is null
            ? directory!
            : throw new VolumeException($"There is a {TreePath.Show(place.Name.Span)} already.");
    }

    private void RequireRoom(Transaction transaction, InodeId quota, Amount more)
    {
        if (!transaction.MayAdd || more.Bytes > space.Free)
        {
            throw new NoRoomException("The volume is full. Make room, or raise --capacity.", isQuota: false);
        }

        if (!space.Room.Fits(quota, more))
        {
            throw new NoRoomException("The files do not fit their quota.", isQuota: true);
        }
    }

    private void CommitExtents(Transaction transaction, InodeId file, List<PastExtent> extents)
    {
        if (!cloner.TryAdd(transaction, file, extents))
        {
            throw new VolumeException("Data of that moment has left the history meanwhile.");
        }

        transaction.Commit();
    }

    private async Task<T> RunAsync<T>(Func<Transaction, T> step, CancellationToken cancellation)
    {
        if (Interlocked.Increment(ref steps) % StepsBetweenRests == 0)
        {
            await lifetime.DelayAsync(Rest);
        }

        cancellation.ThrowIfCancellationRequested();

        // This fails only if the volume has stopped, and then so does the step.
        await journal.WaitForRoomAsync(Timeout.InfiniteTimeSpan, cancellation);
        return gate.Run(() => step(transactions.Begin(Caller.Root)));
    }
}
