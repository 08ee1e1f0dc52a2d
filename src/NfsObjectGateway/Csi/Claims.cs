using Grpc.Core;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Trees;

namespace NfsObjectGateway.Csi;

/// <param name="Size">What a new claim gets.</param>
/// <param name="LargestSize">The most that an existing one may have, to be the one that is asked for.</param>
internal sealed record ClaimRequest(string Id, long Size, long LargestSize, ClaimOrigin Origin)
{
    public UnixFileMode Mode { get; init; }

    public long Files { get; init; }
}

internal sealed record ClaimSnapshot(string Id, SnapshotOrigin Origin, DateTimeOffset Time);

/// <summary>The claims of an open volume: directories with quotas, and their snapshots.</summary>
/// <remarks>
/// Each call takes effect with one change set, and returns when the bucket holds that. So after a crash or a failover
/// it has happened whole or not at all, and is safe to repeat.
/// </remarks>
internal sealed class Claims : IAsyncDisposable
{
    private const UnixFileMode DirectoryMode = (UnixFileMode)0b111_001_001;

    private readonly Volume volume;
    private readonly ClaimRecords<ClaimOrigin> origins;
    private readonly ClaimRecords<SnapshotOrigin> snapshots;
    private readonly ClaimTrash trash;
    private readonly Turns claimTurns = new();
    private readonly Turns snapshotTurns = new();
    private readonly CancellationTokenSource stopping = new();
    private Task emptying = Task.CompletedTask;

    private Claims(Volume volume, ILogger logger)
    {
        this.volume = volume;
        origins = new(volume.Records, "csi-claim");
        snapshots = new(volume.Records, "csi-snapshot");
        trash = new(volume, logger);
    }

    private CancellationToken Stop => stopping.Token;

    public static async Task<Claims> OpenAsync(Volume volume, ILogger logger, CancellationToken cancellation)
    {
        if (volume.Trees.Find(ClaimIds.Directory) is not { IsDirectory: true })
        {
            await volume.Trees.EnsureDirectoryAsync(ClaimIds.Directory, DirectoryMode, cancellation);
        }

        var claims = new Claims(volume, logger);
        await claims.trash.ResumeAsync(cancellation);
        claims.emptying = Task.Run(() => claims.trash.RunAsync(claims.Stop), CancellationToken.None);
        return claims;
    }

    /// <returns>Null if there is no such claim.</returns>
    /// <remarks>An operator can remove its quota, and a roll-back can bring it back without its record.</remarks>
    public TreePath? Find(string id) => ClaimIds.PathOf(id) is { } path
        && volume.Trees.Find(path) is { IsDirectory: true }
        && (volume.Trees.LimitOf(path) is not null || origins.All().ContainsKey(id))
        ? path
        : null;

    /// <returns>The claim's size.</returns>
    public Task<long> CreateAsync(ClaimRequest request, CancellationToken caller)
    {
        var path = ClaimIds.PathOf(request.Id)!.Value;
        return claimTurns.RunAsync(
            request.Id,
            () => volume.Trees.Find(path) is null ? BuildAsync(request) : ConfirmAsync(request, path),
            caller);
    }

    public Task DeleteAsync(string id, CancellationToken caller) => claimTurns.RunAsync(
        id,
        async () =>
        {
            await (Find(id) is { } path ? trash.DiscardAsync(path, Stop) : volume.Trees.ConfirmAsync(Stop));
            await origins.SetAsync(id, null, Stop);
            return true;
        },
        caller);

    /// <returns>The claim's size, which never falls.</returns>
    public Task<long> ExpandAsync(string id, long size, CancellationToken caller) => claimTurns.RunAsync(
        id,
        async () =>
        {
            var path = Find(id) ?? throw Refusals.NoClaim(id);
            var larger = Math.Max(size, SizeOf(path));
            await volume.Trees.SetQuotaAsync(path, limit => limit with { Bytes = larger }, Stop);
            return larger;
        },
        caller);

    /// <summary>By their ids.</summary>
    public async Task<List<ClaimSnapshot>> SnapshotsAsync(CancellationToken caller)
    {
        var (taken, recorded) = (volume.Snapshots, snapshots.All());
        await volume.Trees.ConfirmAsync(caller);
        return
        [
            .. taken.Where(one => recorded.ContainsKey(one.Name))
                .Select(one => new ClaimSnapshot(one.Name, recorded[one.Name], one.Time.ToDateTime()))
                .OrderBy(one => one.Id, StringComparer.Ordinal),
        ];
    }

    // The claim's turn keeps it from being deleted between the look at it and the snapshot.
    public Task<ClaimSnapshot> CreateSnapshotAsync(string id, string claim, CancellationToken caller) =>
        claimTurns.RunAsync(claim, () => snapshotTurns.RunAsync(id, () => TakeSnapshotAsync(id, claim), Stop), caller);

    public Task DeleteSnapshotAsync(string id, CancellationToken caller) => snapshotTurns.RunAsync(
        id,
        async () =>
        {
            if (await FindSnapshotAsync(id) is not null)
            {
                await volume.DeleteSnapshotAsync(id, Stop);
            }

            await snapshots.SetAsync(id, null, Stop);
            return true;
        },
        caller);

    public async ValueTask DisposeAsync()
    {
        await stopping.CancelAsync();
        await emptying.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await claimTurns.UntilIdleAsync();
        await snapshotTurns.UntilIdleAsync();
        stopping.Dispose();
    }

    /// <returns>Zero if someone has removed its quota.</returns>
    private long SizeOf(TreePath claim) =>
        volume.Trees.LimitOf(claim) is { Bytes: not long.MaxValue and var size } ? size : 0;

    private async Task<ClaimSnapshot?> FindSnapshotAsync(string id) =>
        (await SnapshotsAsync(Stop)).Find(snapshot => snapshot.Id == id);

    private async Task<long> ConfirmAsync(ClaimRequest request, TreePath path)
    {
        var size = SizeOf(path);
        if (size < request.Size
            || size > request.LargestSize
            || origins.All().GetValueOrDefault(request.Id, request.Origin) != request.Origin)
        {
            throw Refusals.Of(StatusCode.AlreadyExists, $"'{request.Id}' exists with another size or source.");
        }

        await volume.Trees.ConfirmAsync(Stop);
        return size;
    }

    private async Task<long> BuildAsync(ClaimRequest request)
    {
        var blueprint = new Blueprint(ClaimIds.PathOf(request.Id)!.Value)
        {
            Mode = request.Mode,
            Quota = new(request.Size, request.Files),
        };
        if (request.Origin.Claim is { } claim)
        {
            blueprint = blueprint with { Source = Find(claim) ?? throw Refusals.NoClaim(claim) };
        }
        else if (request.Origin.Snapshot is { } id)
        {
            var snapshot = await FindSnapshotAsync(id)
                ?? throw Refusals.Of(StatusCode.NotFound, $"There is no snapshot '{id}'.");
            var source = ClaimIds.PathOf(snapshot.Origin.Claim);
            blueprint = blueprint with { Source = source, At = new PastPoint.Named(id) };
        }

        await origins.SetAsync(request.Id, request.Origin, Stop);
        await volume.Trees.BuildAsync(blueprint, _ => { }, Stop);
        return request.Size;
    }

    private async Task<ClaimSnapshot> TakeSnapshotAsync(string id, string claim)
    {
        var earlier = await FindSnapshotAsync(id);
        if (earlier?.Origin.Claim == claim)
        {
            return earlier;
        }

        // A record for a snapshot that someone else took under this name would make it the driver's to delete.
        if (volume.Snapshots.Any(other => other.Name == id))
        {
            throw Refusals.Of(StatusCode.AlreadyExists, $"The snapshot '{id}' is not one of '{claim}'.");
        }

        var origin = new SnapshotOrigin(claim, SizeOf(Find(claim) ?? throw Refusals.NoClaim(claim)));
        await snapshots.SetAsync(id, origin, Stop);
        return new(id, origin, (await volume.CreateSnapshotAsync(id, Stop)).Time.ToDateTime());
    }
}
