using NfsObjectGateway.Volumes.Recovery;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>
/// The ways in which a gateway ends and another takes its place, with disks and bucket intact or lost whole.
/// </summary>
internal sealed class Disasters(World world, Stage stage, Service service)
{
    private readonly Weather weather = world.Weather;

    public async Task CrashAsync()
    {
        var kind = world.Pick("crash", "power loss", "disk loss");
        stage.Story.Add(kind);
        if (weather.Chance(0.05))
        {
            stage.Story.Add("on a full disk");
            FullDisk.Folder = stage.Gateway.Options.DataDirectory;
            world.Scheduler.After(TimeSpan.FromSeconds(5), () => FullDisk.Folder = null);
        }

        if (weather.Chance(0.1))
        {
            stage.Story.Add("in a full bucket");
            weather.Quota = world.Bucket.Bytes() - world.Bucket.Bytes("reserve/");
            await stage.WaitAsync(4);
        }

        var disk = await stage.StrikeAsync(stage.Gateway, 200, losePower: kind == "power loss");
        weather.Quota = null;
        disk = await stage.StumbleAsync(kind == "disk loss" ? world.NewDirectory() : disk, 0.3);
        await stage.RecoverAsync(disk, kind == "disk loss" ? Keeps.BucketOnly : Keeps.Disk);
    }

    public async Task StartFromOldDiskAsync()
    {
        stage.Story.Add("an old copy of the disk");
        var copy = world.NewDirectory();
        stage.Gateway.CopyDisk(copy);
        await stage.WaitAsync(4);
        await stage.StrikeAsync(stage.Gateway, 200, losePower: false);
        await stage.RecoverAsync(copy, Keeps.BucketOnly);
    }

    /// <summary>
    /// The gateway goes on past a backup, and then meets a bucket that has gone another way from there.
    /// </summary>
    public async Task PutBucketBackAsync()
    {
        stage.Story.Add("bucket put back");
        var (backup, promised) = (world.Bucket.Copy(), stage.Since(stage.Expectations()));
        var points = stage.Points.ToDictionary();
        await stage.WaitAsync(4);
        await service.TakeSnapshotAsync();
        var disk = stage.Gateway.Options.DataDirectory;
        await stage.Gateway.StopAsync();
        if (weather.Chance(0.7))
        {
            // Both histories then have an epoch of the same number.
            await stage.RecoverAsync(disk, Keeps.Disk);
            stage.StartClients();
            await stage.WaitAsync(4);
            await stage.Gateway.StopAsync();
        }

        await stage.SettleAsync();
        world.Bucket.PutBack(backup);
        stage.Points = points;
        if (weather.Chance(0.7))
        {
            stage.Story.Add("served by a spare");
            await stage.StartAsync(world.NewDirectory());
            Stage.Verify(promised, stage.Found, Keeps.BucketOnly);
            stage.StartClients();
            await stage.WaitAsync(4);
            await stage.StrikeAsync(stage.Gateway, 200, losePower: false);
            promised = stage.Expectations();
        }

        await stage.StartAsync(disk, takeOver: true);
        Stage.Verify(promised, stage.Found, Keeps.BucketOnly);
        service.ReplicaNoticesBy = world.Scheduler.Now + Follower.ListingInterval;
    }

    // Whatever the old gateway acknowledges as being in the bucket, even after it wakes, the new one must have found.
    public async Task TakeOverAsync()
    {
        if (world.Options.SingleWriter)
        {
            await CrashAsync();
            return;
        }

        var (old, isPaused) = (stage.Gateway, weather.Chance(0.7) || world.Options.Standby);
        stage.Story.Add(isPaused ? "take-over from a paused gateway" : "take-over from a busy gateway");
        if (isPaused)
        {
            // A standby is already following when the old gateway stops.
            world.Scheduler.After(weather.UpTo(world.Options.Standby ? 5 : 0.002), old.Process.Pause);
        }

        await stage.StartAsync(world.NewDirectory());
        var inherited = stage.Found;
        await service.RunAsync();
        old.Process.Resume();
        await Task.WhenAll(old.Work);
        Assert.IsType<FencedException>(old.Volume.Stopped.Exception?.InnerException);
        Stage.Verify(old.Clients.ConvertAll(client => client.Promises), inherited, Keeps.BucketOnly);
        var oldDisk = await stage.StrikeAsync(old, 2, losePower: false);
        Assert.True(stage.Gateway.IsServing, "The old gateway fenced the new one.");
        if (weather.Chance(0.5))
        {
            await CrashAsync();
            return;
        }

        stage.Story.Add("taken back");
        await stage.StrikeAsync(stage.Gateway, 200, losePower: false);
        await stage.RecoverAsync(oldDisk, Keeps.BucketOnly, takeOver: true);
    }

    public async Task RollBackAsync()
    {
        if (stage.Points.Keys.OfType<PastPoint.Named>().LastOrDefault() is not { } point)
        {
            await CrashAsync();
            return;
        }

        stage.Story.Add("roll-back");
        var disk = await stage.StrikeAsync(stage.Gateway, 200, losePower: false);
        var (before, command) = (stage.Expectations(), world.NewGateway(disk));
        var options = command.Options with { Standby = false };
        var rolling = command.RunAsync(
            token => Volume.RollBackAsync(options, command.Environment, point, _ => true, null, token));
        await (weather.Chance(0.6) ? rolling : Task.CompletedTask);
        var isDone = rolling.IsCompleted;
        disk = await stage.StrikeAsync(command, 200, losePower: weather.Chance(0.5));
        await stage.StartAsync(disk);
        if (isDone || before.Zip(stage.Found).Any(pair => pair.First.Refute(pair.Second, Keeps.Disk) is not null))
        {
            Stage.Verify(stage.Points[point], stage.Found, Keeps.BucketOnly);
        }
    }
}
