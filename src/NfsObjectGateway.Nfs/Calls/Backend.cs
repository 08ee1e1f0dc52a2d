using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.Users;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Calls;

/// <summary>What all protocol versions share.</summary>
internal sealed record Backend(
    IFileSystem Files, ExportTable Exports, ReferralTable Referrals, ServerState State, NfsServerOptions Options)
{
    public DuplicateRequestCache Duplicates { get; } = new(Options.Time, Options.Limits.CachedReplies);

    public UserDirectory Users { get; } = new(Options);

    public CallWatch Watch { get; } = new(Files, Options);

    public StoreWaits StoreWaits { get; } = new(Files, Options);

    /// <summary>Recalls the delegations of whatever has a name now, before it is removed, replaced or cut.</summary>
    public ValueTask<DelegationGuard> GuardAsync(in Caller caller, Place place, Client? client) =>
        Files.Lookup(caller, place.Directory, place.Name.Span).Value is { Type: FileType.Regular } found
            ? DelegationGuard.TakeAsync(State, found.File, Intent.Change, client)
            : default;

    /// <summary>Renames, once no other client has a delegation of either file.</summary>
    public async ValueTask<RenameResult> RenameAsync(
        Caller caller, Place from, Place to, Client? client, CancellationToken cancellation)
    {
        using var moved = await GuardAsync(caller, from, client);
        using var replaced = await GuardAsync(caller, to, client);
        var refusal = Refusal(moved.IsRefused || replaced.IsRefused, from, to);
        if (refusal != FileStatus.Ok)
        {
            return new(refusal, Unchanged(from.Directory), Unchanged(to.Directory));
        }

        return await Files.RenameAsync(caller, from, to, cancellation);
    }

    /// <summary>Removes a name, once no other client has a delegation of its file.</summary>
    public async ValueTask<ChangeResult> RemoveAsync(
        Caller caller, Place place, RemoveKind kind, Client? client, CancellationToken cancellation)
    {
        using var guard = await GuardAsync(caller, place, client);
        var refusal = Refusal(guard.IsRefused, place);
        if (refusal != FileStatus.Ok)
        {
            return new(refusal, Unchanged(place.Directory));
        }

        return await Files.RemoveAsync(caller, place, kind, cancellation);
    }

    /// <summary>A path that the configuration names must go on meaning the same directory.</summary>
    private FileStatus Refusal(bool isDelegated, params ReadOnlySpan<Place> places)
    {
        foreach (var place in places)
        {
            if (Files.Lookup(Caller.Root, place.Directory, place.Name.Span).Value is { IsDirectory: true } found
                && !Names.IsDots(place.Name.Span)
                && (Referrals.Pins(found.File) || Exports.Rules.Pins(found.File)))
            {
                return FileStatus.AccessDenied;
            }
        }

        return isDelegated ? FileStatus.Busy : FileStatus.Ok;
    }

    private Wcc Unchanged(FileId directory) =>
        Files.GetAttributes(directory, out var inode) == FileStatus.Ok ? Wcc.Unchanged(inode) : default;
}
