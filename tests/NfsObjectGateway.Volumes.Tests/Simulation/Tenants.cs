using NfsObjectGateway.Volumes.Trees;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>Sets and lifts quotas and clones trees beside the clients, in runs that disasters cut short.</summary>
internal sealed class Tenants(World world, Stage stage)
{
    private const string Home = "ann";
    private const string Clone = "clone";
    private static readonly Amount Ample = new(1L << 40, 1 << 20);

    private readonly bool isWanted = world.Weather.Chance(0.5);

    // The clients cross neither of these edges, so their calls have the same answers with and without them.
    private static string[] Directories => ["", Home];

    public void PerhapsChange()
    {
        if (isWanted)
        {
            var (gateway, pause) = (stage.Gateway, world.Weather.UpTo(8));
            stage.Story.Add("quotas and a clone");
            _ = gateway.RunAsync(token => RunBesideClientsAsync(gateway, pause, token));
        }
    }

    /// <summary>Once the clients have stopped, each quota has to show what its tree holds, to the byte.</summary>
    public Task FinishAsync() => !isWanted ? Task.CompletedTask : stage.Gateway.RunAsync(async token =>
    {
        var volume = stage.Gateway.Volume;
        await volume.Trees.SetQuotaAsync(PathOf(Home), _ => Ample, token);
        await CloneAsync(volume, token);
        var original = await Tree.TryReadAsync(volume.Files, Home, mayBeDamaged: false);
        var clone = await Tree.TryReadAsync(volume.Files, Clone, mayBeDamaged: false);
        Assert.Equal(original!.Paths.Keys, clone!.Paths.Keys);
        Assert.All(original.Paths, file => Assert.Equal(file.Value.Content, clone.Paths[file.Key].Content));
        Assert.DoesNotContain(volume.Files.Names(), name => name.Contains(TreeBuilder.WorkshopPrefix));

        // Splices and unlinked files are worked off in the background.
        await stage.Gateway.Process.DelayAsync(TimeSpan.FromSeconds(30), token);
        foreach (var quota in volume.Trees.Quotas())
        {
            var files = Tree.List(volume.Files, volume.Trees.Find(quota.Path)!)!;
            Assert.Equal(
                (quota.Path, new Amount(files.Sum(names => names.First().File.Used), files.Count)),
                (quota.Path, quota.Used));
        }
    });

    private static async Task CloneAsync(Volume volume, CancellationToken cancellation)
    {
        await volume.Trees.RemoveAsync(PathOf(Clone), cancellation);
        var blueprint = new Blueprint(PathOf(Clone)) { Source = PathOf(Home), Quota = Ample };
        await volume.Trees.BuildAsync(blueprint, _ => { }, cancellation);
    }

    private async Task RunBesideClientsAsync(Gateway gateway, TimeSpan pause, CancellationToken cancellation)
    {
        try
        {
            await gateway.Process.DelayAsync(pause, cancellation);
            var (trees, path) = (gateway.Volume.Trees, PathOf(world.Pick(Directories)));
            await (trees.LimitOf(path) is not null && world.Weather.Chance(0.5)
                ? trees.RemoveQuotaAsync(path, cancellation)
                : trees.SetQuotaAsync(path, _ => Ample, cancellation));
            await (world.Weather.Chance(0.5) ? CloneAsync(gateway.Volume, cancellation) : Task.CompletedTask);
        }
        catch (VolumeException failure) when (failure is FencedException || world.Weather.HasHadQuota)
        {
            // The next run goes on with it.
        }
        catch (VolumeException refusal) when (refusal.Message.Contains("was moved just now"))
        {
            // The client links and renames all the time.
        }
        catch (MetadataException failure) when (failure.Fault == MetadataFault.Disk)
        {
            // A clone needs room on the disk, and the volume goes on without it.
            Assert.Contains("scratch", failure.Message);
        }
        catch (OperationCanceledException) when (gateway.Volume.Stopped.Exception?.InnerException is FencedException)
        {
            // A look at the volume tells no reason.
        }
    }
}
