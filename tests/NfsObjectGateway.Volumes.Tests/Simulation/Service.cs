namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>What happens between two disasters, while a gateway serves its clients.</summary>
internal sealed class Service(World world, Stage stage)
{
    private readonly Weather weather = world.Weather;
    private readonly bool hasWildClock = world.Weather.Chance(0.3);
    private int snapshots;

    public InPlaceImports Imports { get; } = new(world, stage);

    public Tenants Tenants { get; } = new(world, stage);

    public Backups Backups { get; } = new(world, stage, new MemoryStore());

    public Gateway? Replica { get; set; }

    /// <summary>Until then, a replica that was left running may show the history from before a backup.</summary>
    public TimeSpan ReplicaNoticesBy { get; set; }

    /// <summary>Whether the clock has been an hour off for a moment.</summary>
    public bool HadGlitch { get; private set; }

    /// <summary>Whether no wrong clock can have shortened or lengthened the history.</summary>
    public bool HasTrueClock => !hasWildClock && !HadGlitch;

    public async Task RunAsync()
    {
        await Imports.PerhapsImportAsync();
        Tenants.PerhapsChange();
        stage.StartClients();
        for (var turn = world.Random.Next(1, 4); turn > 0; turn--)
        {
            await stage.WaitAsync(5);
            await world.Pick(
                DisturbClockAsync, TakeSnapshotAsync, RememberMomentAsync, DeleteSnapshotAsync, UseReplicaAsync,
                RunOutOfRoomAsync, BrowseSnapshotAsync, Backups.PerhapsCopyAsync)();
        }
    }

    public async Task TakeSnapshotAsync()
    {
        stage.Story.Add("snapshot");
        var (name, before) = ($"s{++snapshots}", stage.Expectations());
        before.ForEach(client => client.Add(client.Answered, Keeps.BucketOnly, _ => true));
        await stage.PromiseAllAsync(async token =>
        {
            while (!await TrySnapshotAsync(name, token))
            {
                await stage.Gateway.Process.DelayAsync(TimeSpan.FromSeconds(1), token);
            }
        });
        stage.Points[new PastPoint.Named(name)] = stage.Since(before);
    }

    private async Task<bool> TrySnapshotAsync(string name, CancellationToken cancellation)
    {
        try
        {
            await stage.Gateway.Volume.CreateSnapshotAsync(name, cancellation);
            return true;
        }
        catch (IOException) when (weather.HasHadQuota)
        {
            return false;
        }
    }

    /// <summary>Reads a snapshot through <c>.snapshots</c>, and lets the clients clone its files.</summary>
    private async Task BrowseSnapshotAsync()
    {
        if (!stage.Points.Keys.OfType<PastPoint.Named>().Any())
        {
            await TakeSnapshotAsync();
            await stage.WaitAsync(3);
        }

        stage.Story.Add(".snapshots");
        var (point, gateway) = (stage.Points.Keys.OfType<PastPoint.Named>().Last(), stage.Gateway);
        await gateway.RunAsync(async _ =>
        {
            var trees = await stage.ReadAsync(gateway.Volume, gateway, below: $"/.snapshots/{point.Snapshot}");
            Stage.Verify(stage.Points[point], trees, Keeps.BucketOnly);
            gateway.PastFiles = [.. trees.SelectMany(tree => tree.Paths.Values).Where(node => node.Content.Length > 0)];
        });
    }

    private async Task DisturbClockAsync()
    {
        if (hasWildClock)
        {
            stage.Story.Add("clock step");
            world.Scheduler.ClockError += TimeSpan.FromHours(world.Pick(-48, -1, -0.001, 2, 48));
            return;
        }

        if (HadGlitch)
        {
            return;
        }

        var step = TimeSpan.FromMinutes(world.Pick(-50, 50));
        stage.Story.Add($"clock off by {step.TotalMinutes} minutes for a moment");
        HadGlitch = true;
        await RememberMomentAsync();
        world.Scheduler.ClockError += step;
        await stage.WaitAsync(2);
        world.Scheduler.ClockError -= step;
        await stage.WaitAsync(2);
        await RememberMomentAsync();
    }

    private async Task RememberMomentAsync()
    {
        if (hasWildClock)
        {
            return;
        }

        await stage.DrainAsync();
        var (moment, expected) = (new PastPoint.At(world.Process.Time.GetUtcNow()), stage.Expectations());
        await world.Process.DelayAsync(TimeSpan.FromMilliseconds(1));
        stage.Points[moment] = stage.Since(expected);
    }

    private async Task DeleteSnapshotAsync()
    {
        if (stage.Points.Keys.OfType<PastPoint.Named>().FirstOrDefault() is { } old)
        {
            stage.Story.Add("snapshot deleted");
            stage.Points.Remove(old);
            await stage.Gateway.RunAsync(token => stage.Gateway.Volume.DeleteSnapshotAsync(old.Snapshot, token));
        }
    }

    private Task UseReplicaAsync()
    {
        if (Replica is not null && weather.Chance(0.5))
        {
            stage.Story.Add("replica paused");
            Replica.Process.Pause();
            world.Scheduler.After(weather.UpTo(20), Replica.Process.Resume);
        }
        else if (Replica is not null)
        {
            Assert.NotNull(Tree.List(Replica.Volume.Files, Replica.Volume.Files.Stat("")));
        }

        return Task.CompletedTask;
    }

    private async Task RunOutOfRoomAsync()
    {
        if (weather.Chance(0.5))
        {
            stage.Story.Add("full disk");
            FullDisk.Folder = stage.Gateway.Options.DataDirectory;
        }
        else
        {
            stage.Story.Add("full bucket");
            weather.Quota = world.Bucket.Bytes() + world.Random.Next(world.Options.Tuning.ChunkSize);
        }

        await stage.WaitAsync(4);
        (FullDisk.Folder, weather.Quota) = (null, null);

        // SQLite has to take a commit again before a snapshot can be asked for.
        while (stage.Gateway.Volume.Status.DiskError is not null)
        {
            await stage.WaitAsync(0.3);
        }
    }
}
