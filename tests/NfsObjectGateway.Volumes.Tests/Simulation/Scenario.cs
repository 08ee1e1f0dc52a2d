namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>One seed's story: gateways serve clients and meet disasters, and then the faults stop.</summary>
internal sealed class Scenario
{
    private const int DisastersInStory = 3;

    private readonly World world;
    private readonly Stage stage;
    private readonly Service service;
    private readonly Disasters disasters;
    private readonly BitRot rot;

    private Scenario(World world)
    {
        this.world = world;
        stage = new Stage(world);
        service = new Service(world, stage);
        disasters = new Disasters(world, stage, service);
        rot = new BitRot(world, stage, service);
    }

    public static void Run(int seed)
    {
        using var world = new World(seed);
        var scenario = new Scenario(world);
        try
        {
            world.Scheduler.Run(world.Process.StartAsync(scenario.RunAsync));
        }
        catch (Exception failure)
        {
            var story = scenario.stage.Story;
            throw new InvalidOperationException(
                $"Seed {seed} failed in {world.Options.Durability} mode after: {string.Join(", ", story)}. "
                + $"Repeat it with tests/simulate {seed} 1\n{string.Join('\n', world.Logs())}",
                failure);
        }
    }

    private async Task RunAsync()
    {
        await BeginAsync();
        for (var disaster = 0; disaster < DisastersInStory; disaster++)
        {
            await service.RunAsync();
            await PickDisaster()();
            if (rot.HasLeftDamage)
            {
                await stage.Gateway.StopAsync();
                await (service.Replica?.StopAsync() ?? Task.CompletedTask);
                return;
            }

            await world.CheckAsync();
        }

        await EndAsync();
    }

    private Func<Task> PickDisaster() => world.Weather.Chance(0.6)
        ? world.Pick(
            disasters.CrashAsync, disasters.CrashAsync, disasters.CrashAsync, disasters.TakeOverAsync,
            disasters.RollBackAsync)
        : world.Pick(
            disasters.StartFromOldDiskAsync,
            disasters.PutBucketBackAsync,
            rot.DamageDiskAsync,
            rot.DamageDiskAsync,
            rot.DamageNewestLogObjectAsync,
            rot.SalvageAsync);

    private async Task BeginAsync()
    {
        if (world.Options.Standby)
        {
            stage.Story.Add("standbys");
            world.Scheduler.Stepped += () => Assert.True(world.CountServing() <= 1, "Two gateways answer at once.");
        }

        if (world.Options.SingleWriter)
        {
            stage.Story.Add("no conditional PUT");
        }

        await (world.Weather.Chance(0.06) ? UpgradeAsync() : stage.StartAsync(world.NewDirectory()));
        if (world.Weather.Chance(0.25))
        {
            stage.Story.Add("a replica");
            service.Replica = world.NewGateway(world.NewDirectory());
            await service.Replica.OpenReplicaAsync();
        }
    }

    /// <summary>Begins with a volume of format 1, whose gateway was killed with a chunk still to upload.</summary>
    private async Task UpgradeAsync()
    {
        stage.Story.Add("upgrade");
        var disk = world.NewDirectory();
        StoredFormatTests.Unpack(
            world.Options.Key is null ? "format-1-plain" : "format-1-encrypted", world.Bucket, disk);
        await stage.StartAsync(await stage.StumbleAsync(disk, 0.75));
        await stage.Gateway.RunAsync(async _ =>
        {
            await AssertHoldsAsync("d/lz4", StoredFormatTests.Text);
            await AssertHoldsAsync("d/link", StoredFormatTests.Raw);
            await AssertHoldsAsync("staged", StoredFormatTests.Raw[..3000]);
        });
    }

    private async Task AssertHoldsAsync(string path, byte[] expected)
    {
        var (files, content) = (stage.Gateway.Volume.Files, new byte[expected.Length]);
        while (files.Find(path) is not { } file
            || (await files.ReadAsync(Caller.Root, new(file.File, 0), content, default)).Status == FileStatus.Busy)
        {
            await stage.Gateway.Process.DelayAsync(TimeSpan.FromSeconds(1));
        }

        Assert.Equal(expected, content);
    }

    private async Task EndAsync()
    {
        var healing = new Healing(world, stage, service);
        await healing.DemandProgressAsync();
        await service.Imports.FinishAsync();
        await service.Tenants.FinishAsync();
        await healing.DemandRestAsync();
        await service.Backups.FinishAsync();
        await healing.VerifyPastAsync();
        await healing.VerifyReplicaAsync();
        if (world.Weather.Chance(0.3))
        {
            await rot.InspectDamagedCopyAsync(stage.Expectations());
        }

        if (world.Options.History == TimeSpan.Zero && service.HasTrueClock && world.Weather.Chance(0.4))
        {
            await healing.EmptyFullBucketAsync();
        }

        await stage.Gateway.StopAsync();
        await stage.RecoverAsync(world.NewDirectory(), Keeps.BucketOnly);
        await stage.Gateway.StopAsync();
    }
}
