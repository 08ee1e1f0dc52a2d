using System.IO.Hashing;
using System.Text;
using NfsObjectGateway.Volumes.Browsing;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Maintenance;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Trees;

/// <summary>What a new tree is to be.</summary>
internal sealed record Blueprint(TreePath Target)
{
    /// <summary>What it is a clone of, or null for an empty directory.</summary>
    public TreePath? Source { get; init; }

    /// <summary>The source's moment, or null for now.</summary>
    public PastPoint? At { get; init; }

    /// <summary>The mode of an empty directory, which is root's.</summary>
    public UnixFileMode Mode { get; init; }

    public Amount? Quota { get; init; }
}

/// <summary>Makes trees that appear whole or not at all.</summary>
/// <remarks>
/// A tree grows in a workshop beside its target, which only root can enter, and one rename puts it in place. The
/// workshop's name follows from the target's, so the next attempt finds and removes what a crash has left.
/// </remarks>
internal sealed class TreeBuilder(
    VolumeSite site,
    Lifetime lifetime,
    Journal journal,
    Flusher flusher,
    Retention retention,
    FileSystem files,
    Func<Restored, OpenSnapshot> compose)
{
    public const string WorkshopPrefix = ".nfs-gateway-clone-";

    private const int ClonesAtOnce = 2;
    private const UnixFileMode OnlyRoot = (UnixFileMode)0b111_000_000;
    private static readonly byte[] Unfinished = "tree"u8.ToArray();

    private readonly TreeSteps steps = files.TreeSteps;
    private readonly Slots clones = new(ClonesAtOnce, lifetime);
    private readonly HashSet<TreePath> targets = [];

    /// <summary>Makes a directory of root's, and those on the way to it, unless they are there.</summary>
    public async Task<Inode> EnsureDirectoryAsync(TreePath path, UnixFileMode mode, CancellationToken cancellation)
    {
        if (steps.Find(path) is { } found)
        {
            return found.IsDirectory ? found : throw new VolumeException($"{path.InVolume} is not a directory.");
        }

        var parent = await EnsureDirectoryAsync(path.Parent, mode, cancellation);
        return await steps.AddAsync(new(parent.File, path.Name), EmptyDirectory(mode), [], [], cancellation);
    }

    /// <param name="cloned">Is told of each file.</param>
    public async Task BuildAsync(Blueprint blueprint, Action<Amount> cloned, CancellationToken cancellation)
    {
        var path = blueprint.Target;
        lock (targets)
        {
            if (!targets.Add(path))
            {
                throw new VolumeException($"{path.InVolume} is being made already.");
            }
        }

        try
        {
            await BuildAloneAsync(blueprint, cloned, cancellation);
        }
        finally
        {
            lock (targets)
            {
                targets.Remove(path);
            }
        }
    }

    private async Task BuildAloneAsync(Blueprint blueprint, Action<Amount> cloned, CancellationToken cancellation)
    {
        var path = blueprint.Target;
        if (steps.Find(path.Parent) is not { IsDirectory: true } parent)
        {
            throw new VolumeException($"The volume has no directory {path.Parent.InVolume}. Make it first.");
        }

        var name = Encoding.ASCII.GetBytes($"{WorkshopPrefix}{XxHash3.HashToUInt64(path.Name):x16}");
        var workshop = new Place(parent.File, name);
        await steps.RemoveAsync(workshop, cancellation);
        if (steps.Find(path) is not null)
        {
            throw new VolumeException($"There is a {path.InVolume} already. Give a path that is free.");
        }

        try
        {
            var made = blueprint.Source is { } source
                ? await CloneAsync(blueprint, source, workshop, cloned, cancellation)
                : await MakeEmptyAsync(blueprint, workshop, cancellation);
            await steps.MoveAsync(made, new(parent.File, path.Name), cancellation);
        }
        finally
        {
            await steps.RemoveAsync(workshop, lifetime.Stopping);
        }
    }

    private async Task<Place> MakeEmptyAsync(Blueprint blueprint, Place workshop, CancellationToken cancellation)
    {
        var place = await OpenWorkshopAsync(workshop, cancellation);
        var top = await steps.AddAsync(place, EmptyDirectory(blueprint.Mode), [], [], cancellation);
        await LimitAsync(top.File, blueprint.Quota, cancellation);
        return place;
    }

    private async Task<Place> CloneAsync(
        Blueprint blueprint, TreePath source, Place workshop, Action<Amount> cloned, CancellationToken cancellation)
    {
        using var turn = await clones.TakeAsync(cancellation);
        using var kept = retention.KeepChunks();
        await using var past = await OpenAsync(blueprint.At, cancellation);
        var when = blueprint.At is { } at ? $" at {at}" : "";
        var original = past.Files.TreeSteps.Find(source)
            ?? throw new NoSourceException($"The volume has no {source.InVolume}{when}.");

        var cloner = new TreeCloner(past.Files, steps, cloned, cancellation);
        var place = await OpenWorkshopAsync(workshop, cancellation);
        var top = await cloner.CloneOneAsync(original, place);
        if (original.IsDirectory)
        {
            await LimitAsync(top, blueprint.Quota, cancellation);
            await cloner.FillAsync(original, top);
        }

        return place;
    }

    /// <summary>Even the present is read from the bucket, as that gives one moment while clients go on.</summary>
    private async Task<OpenSnapshot> OpenAsync(PastPoint? point, CancellationToken cancellation)
    {
        if (point is null)
        {
            await flusher.FlushAllAsync(cancellation);
        }

        await journal.InBucket.UntilAsync(journal.LastChange, cancellation);
        var small = site with { Options = site.Options with { Memory = site.Options.Budget.CloneTotal } };
        return compose(point is null
            ? await new Restorer(small, null).PresentAsync(cancellation)
            : await new PastRestorer(small, null).RestoreAsync(point, cancellation));
    }

    private async Task<Place> OpenWorkshopAsync(Place workshop, CancellationToken cancellation) =>
        new((await steps.AddAsync(workshop, EmptyDirectory(OnlyRoot), [], [], cancellation)).File, Unfinished);

    private Task LimitAsync(FileId directory, Amount? quota, CancellationToken cancellation) =>
        quota is { } limit ? files.QuotaKeeper.SetAsync(directory, _ => limit, cancellation) : Task.CompletedTask;

    private Inode EmptyDirectory(UnixFileMode mode) =>
        Creation.New(new(site.Environment.Now, 0), default, FileType.Directory, mode, uid: 0, gid: 0, default);
}
