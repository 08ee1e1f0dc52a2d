namespace NfsObjectGateway.Volumes.Files;

/// <summary>A volume as a POSIX file system. Every protocol version is built on these calls.</summary>
/// <remarks>
/// Calls are atomic, safe from any thread, and check permissions. One that changes something completes when the
/// change is as durable as the volume promises, and one that has nothing to wait for completes at once. Memory
/// passed in must stay valid until then. Cancelling ends the wait, with an exception, but undoes nothing.
/// </remarks>
internal interface IFileSystem
{
    Guid VolumeId { get; }

    /// <summary>A secret of the volume, the same on every node, for the MAC in file handles.</summary>
    ReadOnlyMemory<byte> HandleKey { get; }

    /// <summary>Higher at every start of a writer.</summary>
    uint Epoch { get; }

    /// <summary>Differs whenever data that was written but not committed may have been lost.</summary>
    ulong WriteVerifier { get; }

    bool IsReadOnly { get; }

    /// <summary>
    /// False once the volume has stopped, and while its writer's lease has lapsed, when another gateway may be
    /// serving. It takes no lock.
    /// </summary>
    bool IsServing { get; }

    FileId Root { get; }

    /// <summary>The volume's size and room, or those of the quotas over the file.</summary>
    SpaceUsage SpaceAt(FileId file);

    /// <summary>Ends when the snapshots that calls were told to come back for have been opened.</summary>
    Task UntilSnapshotsOpenAsync(CancellationToken cancellation) => Task.CompletedTask;

    /// <summary>Names files for an operator, as far as a short search can. What is not text is escaped.</summary>
    Dictionary<FileId, string> PathsOf(IEnumerable<FileId> files);

    FileStatus GetAttributes(FileId file, out Inode? attributes);

    /// <summary>Finds a name, <c>.</c> and <c>..</c> included. The result's file is the directory.</summary>
    Result<Inode> Lookup(in Caller caller, FileId directory, ReadOnlySpan<byte> name);

    /// <summary>Lists entries after a cookie, without <c>.</c> and <c>..</c>. Cookies below 3 mean the start.</summary>
    Result<DirectoryPage> List(in Caller caller, FileId directory, ulong cookie, int most);

    /// <param name="guard">If not null, the call changes nothing unless the file's ctime equals it.</param>
    ValueTask<ChangeResult> SetAttributesAsync(
        Caller caller, FileId file, AttributeUpdate update, Timestamp? guard, CancellationToken cancellation);

    ValueTask<CreateResult> CreateAsync(Caller caller, Place place, NewFile file, CancellationToken cancellation);

    ValueTask<LinkResult> LinkAsync(Caller caller, FileId file, Place place, CancellationToken cancellation);

    /// <summary>Removes a name. The result's file is the directory.</summary>
    ValueTask<ChangeResult> RemoveAsync(Caller caller, Place place, RemoveKind kind, CancellationToken cancellation);

    ValueTask<RenameResult> RenameAsync(Caller caller, Place from, Place to, CancellationToken cancellation);

    /// <summary>Fills the destination, unless the file ends first.</summary>
    ValueTask<ReadResult> ReadAsync(
        Caller caller, FilePosition at, Memory<byte> destination, CancellationToken cancellation);

    /// <summary>Writes all of the data, which is at most <see cref="FileLimits.Transfer"/> bytes, or none.</summary>
    /// <param name="stable">Whether to commit the file before completing.</param>
    ValueTask<ChangeResult> WriteAsync(
        Caller caller, FilePosition at, ReadOnlyMemory<byte> data, bool stable, CancellationToken cancellation);

    /// <summary>Makes all that was written to the file, and every earlier change to the volume, stable.</summary>
    ValueTask<ChangeResult> CommitAsync(FileId file, CancellationToken cancellation);

    /// <summary>Finds the first byte of data from a position on. With none it gives the size.</summary>
    Result<long> SeekData(in Caller caller, FilePosition from);

    /// <summary>Finds the first byte of a hole from a position on. With none it gives the size.</summary>
    ValueTask<Result<long>> SeekHoleAsync(Caller caller, FilePosition from, CancellationToken cancellation);

    /// <summary>Grows the file to hold the range. The new part is a hole.</summary>
    ValueTask<ChangeResult> AllocateAsync(Caller caller, FilePosition at, ulong length, CancellationToken cancellation);

    /// <summary>Turns the range into a hole, and keeps the size.</summary>
    ValueTask<ChangeResult> PunchAsync(Caller caller, FilePosition at, ulong length, CancellationToken cancellation);

    /// <summary>
    /// Makes a range of one file share the data of another, and is then as stable as a commit. A range beyond the
    /// source's end, or one that overlaps its copy, is invalid.
    /// </summary>
    /// <returns>The destination's attributes, and the number of bytes.</returns>
    ValueTask<Result<long>> CloneAsync(Caller caller, CloneRequest request, CancellationToken cancellation);

    /// <summary>Names are those of the <c>user.</c> namespace, without that prefix.</summary>
    Result<byte[]> GetExtendedAttribute(in Caller caller, FileId file, ReadOnlySpan<byte> name);

    /// <summary>Gives every name, in byte order.</summary>
    Result<IReadOnlyList<byte[]>> ListExtendedAttributes(in Caller caller, FileId file);

    ValueTask<ChangeResult> SetExtendedAttributeAsync(
        Caller caller,
        FileId file,
        ReadOnlyMemory<byte> name,
        ReadOnlyMemory<byte> value,
        ExtendedAttributeMode mode,
        CancellationToken cancellation);

    ValueTask<ChangeResult> RemoveExtendedAttributeAsync(
        Caller caller, FileId file, ReadOnlyMemory<byte> name, CancellationToken cancellation);

    /// <summary>
    /// Keeps a file alive when its last name goes, until as many releases as holds. False if it is gone.
    /// </summary>
    bool TryHold(FileId file);

    void Release(FileId file);

    /// <summary>
    /// Says that clients have taken up again all that they held before the restart. Until this call every unlinked
    /// regular file is kept, as if it were held.
    /// </summary>
    void EndReclaim();
}
