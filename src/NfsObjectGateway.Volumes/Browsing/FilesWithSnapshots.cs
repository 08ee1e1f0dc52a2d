using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Volumes.Browsing;

/// <summary>The present, in which each directory has a <c>.snapshots</c> that only a lookup finds.</summary>
internal sealed class FilesWithSnapshots(FileSystem present, PastFiles past, SnapshotShelf shelf) : IFileSystem
{
    private static readonly ChangeResult Refused = new(FileStatus.ReadOnly);

    public Guid VolumeId => present.VolumeId;

    public ReadOnlyMemory<byte> HandleKey => present.HandleKey;

    public uint Epoch => present.Epoch;

    public ulong WriteVerifier => present.WriteVerifier;

    public bool IsReadOnly => present.IsReadOnly;

    public bool IsServing => present.IsServing;

    public FileId Root => present.Root;

    public SpaceUsage SpaceAt(FileId file) => present.SpaceAt(file.IsPast() ? Root : file);

    public Task UntilSnapshotsOpenAsync(CancellationToken cancellation) => shelf.UntilOpenAsync(cancellation);

    public Dictionary<FileId, string> PathsOf(IEnumerable<FileId> files) => present.PathsOf(files);

    public FileStatus GetAttributes(FileId file, out Inode? attributes)
    {
        if (!file.IsPast())
        {
            return present.GetAttributes(file, out attributes);
        }

        (var status, attributes, _) = past.Find(file);
        return status;
    }

    public Result<Inode> Lookup(in Caller caller, FileId directory, ReadOnlySpan<byte> name)
    {
        if (directory.IsPast())
        {
            return past.Lookup(caller, directory, name);
        }

        var found = present.Lookup(caller, directory, name);
        return found.Status == FileStatus.NotFound && name.SequenceEqual(SnapshotLists.Name)
            ? past.Find(directory.SnapshotList()) with { File = found.File }
            : found;
    }

    public Result<DirectoryPage> List(in Caller caller, FileId directory, ulong cookie, int most) => directory.IsPast()
        ? past.List(caller, directory, cookie, most)
        : present.List(caller, directory, cookie, most);

    public ValueTask<ReadResult> ReadAsync(
        Caller caller, FilePosition at, Memory<byte> destination, CancellationToken cancellation) => at.File.IsPast()
        ? past.ReadAsync(caller, at, destination, cancellation)
        : present.ReadAsync(caller, at, destination, cancellation);

    public Result<long> SeekData(in Caller caller, FilePosition from) =>
        from.File.IsPast() ? SeekPastData(caller, from) : present.SeekData(caller, from);

    public ValueTask<Result<long>> SeekHoleAsync(Caller caller, FilePosition from, CancellationToken cancellation) =>
        from.File.IsPast()
            ? past.SeekHoleAsync(caller, from, cancellation)
            : present.SeekHoleAsync(caller, from, cancellation);

    public Result<byte[]> GetExtendedAttribute(in Caller caller, FileId file, ReadOnlySpan<byte> name) => file.IsPast()
        ? GetPastAttribute(caller, file, name.ToArray())
        : present.GetExtendedAttribute(caller, file, name);

    public Result<IReadOnlyList<byte[]>> ListExtendedAttributes(in Caller caller, FileId file) =>
        file.IsPast() ? ListPastAttributes(caller, file) : present.ListExtendedAttributes(caller, file);

    public ValueTask<Result<long>> CloneAsync(Caller caller, CloneRequest request, CancellationToken cancellation)
    {
        if (request.Destination.File.IsPast())
        {
            return new(new Result<long>(FileStatus.ReadOnly));
        }

        return request.Source.File.IsPast()
            ? past.CloneAsync(caller, request, cancellation)
            : present.CloneAsync(caller, request, cancellation);
    }

    public ValueTask<ChangeResult> CommitAsync(FileId file, CancellationToken cancellation) => file.IsPast()
        ? new(new ChangeResult(GetAttributes(file, out var attributes), Wcc.Unchanged(attributes)))
        : present.CommitAsync(file, cancellation);

    public ValueTask<ChangeResult> SetAttributesAsync(
        Caller caller, FileId file, AttributeUpdate update, Timestamp? guard, CancellationToken cancellation) =>
        file.IsPast() ? new(Refused) : present.SetAttributesAsync(caller, file, update, guard, cancellation);

    public ValueTask<CreateResult> CreateAsync(
        Caller caller, Place place, NewFile file, CancellationToken cancellation) => place.Directory.IsPast()
        ? new(new CreateResult(FileStatus.ReadOnly))
        : present.CreateAsync(caller, place, file, cancellation);

    public ValueTask<LinkResult> LinkAsync(Caller caller, FileId file, Place place, CancellationToken cancellation) =>
        file.IsPast() || place.Directory.IsPast()
            ? new(new LinkResult(FileStatus.ReadOnly))
            : present.LinkAsync(caller, file, place, cancellation);

    public ValueTask<ChangeResult> RemoveAsync(
        Caller caller, Place place, RemoveKind kind, CancellationToken cancellation) =>
        place.Directory.IsPast() ? new(Refused) : present.RemoveAsync(caller, place, kind, cancellation);

    public ValueTask<RenameResult> RenameAsync(Caller caller, Place from, Place to, CancellationToken cancellation) =>
        from.Directory.IsPast() || to.Directory.IsPast()
            ? new(new RenameResult(FileStatus.ReadOnly))
            : present.RenameAsync(caller, from, to, cancellation);

    public ValueTask<ChangeResult> WriteAsync(
        Caller caller, FilePosition at, ReadOnlyMemory<byte> data, bool stable, CancellationToken cancellation) =>
        at.File.IsPast() ? new(Refused) : present.WriteAsync(caller, at, data, stable, cancellation);

    public ValueTask<ChangeResult> AllocateAsync(
        Caller caller, FilePosition at, ulong length, CancellationToken cancellation) =>
        at.File.IsPast() ? new(Refused) : present.AllocateAsync(caller, at, length, cancellation);

    public ValueTask<ChangeResult> PunchAsync(
        Caller caller, FilePosition at, ulong length, CancellationToken cancellation) =>
        at.File.IsPast() ? new(Refused) : present.PunchAsync(caller, at, length, cancellation);

    public ValueTask<ChangeResult> SetExtendedAttributeAsync(
        Caller caller,
        FileId file,
        ReadOnlyMemory<byte> name,
        ReadOnlyMemory<byte> value,
        ExtendedAttributeMode mode,
        CancellationToken cancellation) =>
        file.IsPast() ? new(Refused) : present.SetExtendedAttributeAsync(caller, file, name, value, mode, cancellation);

    public ValueTask<ChangeResult> RemoveExtendedAttributeAsync(
        Caller caller, FileId file, ReadOnlyMemory<byte> name, CancellationToken cancellation) =>
        file.IsPast() ? new(Refused) : present.RemoveExtendedAttributeAsync(caller, file, name, cancellation);

    // A snapshot's file has no name to lose.
    public bool TryHold(FileId file) => file.IsPast() || present.TryHold(file);

    public void Release(FileId file)
    {
        if (!file.IsPast())
        {
            present.Release(file);
        }
    }

    public void EndReclaim() => present.EndReclaim();

    private Result<long> SeekPastData(Caller caller, FilePosition at) =>
        past.Ask(at.File, (files, own) => files.SeekData(caller, at with { File = own }));

    private Result<byte[]> GetPastAttribute(Caller caller, FileId file, byte[] name) => file.IsSnapshotList()
        ? new(FileStatus.NoAttribute)
        : past.Ask(file, (files, own) => files.GetExtendedAttribute(caller, own, name));

    private Result<IReadOnlyList<byte[]>> ListPastAttributes(Caller caller, FileId file) => file.IsSnapshotList()
        ? new(FileStatus.Ok, null, [])
        : past.Ask(file, (files, own) => files.ListExtendedAttributes(caller, own));
}
