using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Trees;

namespace NfsObjectGateway.Volumes;

/// <summary>An open volume's commands on directories. What each changes is in the bucket on return.</summary>
/// <param name="asWriter">Runs work that needs the writer, and tells why if the volume stops.</param>
internal sealed class VolumeTrees(Engine engine, Func<Func<Task>, Task> asWriter)
{
    private TreeSteps Steps => engine.Files.TreeSteps;

    /// <inheritdoc cref="TreeSteps.Find"/>
    public Inode? Find(TreePath path) => Steps.Find(path);

    public List<QuotaUse> Quotas() => engine.Files.QuotaList.All();

    /// <inheritdoc cref="QuotaList.Over"/>
    public InodeId QuotaOver(FileId file) => file.IsPast() ? default : engine.Files.QuotaList.Over(file.Inode);

    /// <inheritdoc cref="Warmer.RunAsync"/>
    public Task<Warmth> WarmAsync(TreePath path, Action<Warmth> progress, CancellationToken cancellation) =>
        engine.Files.Warmer.RunAsync(
            Find(path) ?? throw new VolumeException($"The volume has no {path.InVolume}."), progress, cancellation);

    /// <returns>Null if the path has no quota of its own.</returns>
    public Amount? LimitOf(TreePath path) => Find(path) is { } file ? engine.Files.QuotaKeeper.LimitOf(file.Id) : null;

    /// <inheritdoc cref="QuotaKeeper.SetAsync"/>
    public Task SetQuotaAsync(TreePath path, Func<Amount, Amount> limit, CancellationToken cancellation) =>
        ChangeAsync(() => engine.Files.QuotaKeeper.SetAsync(DirectoryAt(path).File, limit, cancellation), cancellation);

    public Task RemoveQuotaAsync(TreePath path, CancellationToken cancellation) => ChangeAsync(
        () => engine.Files.QuotaKeeper.Lift(DirectoryAt(path).Id)
            ? Task.CompletedTask
            : throw new VolumeException($"{path.InVolume} has no quota. 'quota list' shows the ones there are."),
        cancellation);

    /// <inheritdoc cref="TreeBuilder.EnsureDirectoryAsync"/>
    public Task EnsureDirectoryAsync(TreePath path, UnixFileMode mode, CancellationToken cancellation) =>
        ChangeAsync(() => engine.Trees.EnsureDirectoryAsync(path, mode, cancellation), cancellation);

    /// <inheritdoc cref="TreeBuilder.BuildAsync"/>
    public Task BuildAsync(Blueprint blueprint, Action<Amount> cloned, CancellationToken cancellation) =>
        ChangeAsync(() => engine.Trees.BuildAsync(blueprint, cloned, cancellation), cancellation);

    /// <inheritdoc cref="TreeSteps.MoveAsync"/>
    public Task MoveAsync(TreePath from, TreePath to, CancellationToken cancellation) =>
        ChangeAsync(() => Steps.MoveAsync(PlaceOf(from), PlaceOf(to), cancellation), cancellation);

    /// <inheritdoc cref="TreeSteps.RemoveAsync"/>
    public Task RemoveAsync(TreePath path, CancellationToken cancellation) =>
        ChangeAsync(() => Steps.RemoveAsync(PlaceOf(path), cancellation), cancellation);

    /// <summary>For an answer that confirms an earlier change, which must wait as long as that would have.</summary>
    public Task ConfirmAsync(CancellationToken cancellation) => ChangeAsync(() => Task.CompletedTask, cancellation);

    private Place PlaceOf(TreePath path) => new(DirectoryAt(path.Parent).File, path.Name);

    private Inode DirectoryAt(TreePath path) => Find(path) is { IsDirectory: true } directory
        ? directory
        : throw new VolumeException($"The volume has no directory {path.InVolume}.");

    private Task ChangeAsync(Func<Task> change, CancellationToken cancellation) => asWriter(async () =>
    {
        await change();
        await engine.Journal.InBucket.UntilAsync(engine.Journal.LastChange, cancellation);
    });
}
