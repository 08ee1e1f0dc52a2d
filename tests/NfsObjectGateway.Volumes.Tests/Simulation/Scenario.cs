namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>One seed's story: gateways serve clients and meet disasters, and then the faults stop.</summary>
internal sealed class Scenario(World world)
{
    private const int Disasters = 3;
    private static readonly string[] Homes = ["ann", "bob"];

    private readonly Weather weather = world.Weather;
    private readonly Dictionary<PastPoint, List<Promises>> points = [];
    private readonly bool hasWildClock = world.Weather.Chance(0.3);
    private Gateway gateway = null!;
    private Gateway? replica;
    private List<Tree> found = [];
    private int snapshots;

    public List<string> Story { get; } = [];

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
            throw new InvalidOperationException(
                $"Seed {seed} failed in {world.Options.Durability} mode after: {string.Join(", ", scenario.Story)}. "
                + $"Repeat it with tests/simulate {seed} 1",
                failure);
        }
    }

    private async Task RunAsync()
    {
        if (world.Options.Standby)
        {
            Story.Add("standbys");
            world.Scheduler.Stepped += () => Assert.True(world.CountServing() <= 1, "Two gateways answer at once.");
        }

        await StartAsync(world.NewDirectory());
        if (weather.Chance(0.25))
        {
            Story.Add("a replica");
            replica = world.NewGateway(world.NewDirectory());
            await replica.OpenReplicaAsync();
        }

        for (var disaster = 0; disaster < Disasters; disaster++)
        {
            await ServeAsync();
            await world.Pick(CrashAsync, CrashAsync, CrashAsync, TakeOverAsync, RollBackAsync)();
            await world.CheckAsync();
        }

        Story.Add("calm");
        weather.FaultRate = 0;
        await world.Process.DelayAsync(TimeSpan.FromSeconds(12));
        StartClients();
        var deadline = world.Scheduler.Now + TimeSpan.FromMinutes(5);
        while (gateway.Clients.Exists(client => client.Commits == 0))
        {
            Assert.True(world.Scheduler.Now < deadline && gateway.IsServing, "Work does not go on.");
            await WaitAsync(0.5);
        }

        await gateway.EndClientsAsync();
        await PromiseAllAsync(token => gateway.Volume.DrainAsync(token));
        await WaitAsync(6);
        await VerifyPastAsync();
        await VerifyReplicaAsync();
        await gateway.StopAsync();
        await RecoverAsync(world.NewDirectory(), Keeps.BucketOnly);
        await gateway.StopAsync();
    }

    private async Task WaitAsync(double mostSeconds)
    {
        await world.Process.DelayAsync(weather.UpTo(mostSeconds));
        await Task.WhenAll(gateway.Work.Where(task => task.IsFaulted));
    }

    private void StartClients()
    {
        var serving = gateway;
        foreach (var tree in found)
        {
            var client = new Client(serving, tree, new Random(world.Random.Next()), weather);
            serving.Clients.Add(client);
            serving.Work.Add(serving.Process.StartAsync(client.RunAsync));
        }
    }

    private async Task ServeAsync()
    {
        StartClients();
        for (var turn = world.Random.Next(1, 4); turn > 0; turn--)
        {
            await WaitAsync(6);
            switch (world.Random.Next(6))
            {
                case 4 when replica is not null:
                    Story.Add("replica paused");
                    replica.Process.Pause();
                    world.Scheduler.After(weather.UpTo(20), replica.Process.Resume);
                    break;
                case 5 when replica is not null:
                    Assert.NotNull(Tree.List(replica.Volume.Files, replica.Volume.Files.Stat("")));
                    break;
                case 0 when hasWildClock:
                    Story.Add("clock step");
                    world.Scheduler.ClockError += TimeSpan.FromHours(world.Pick(-48, -1, -0.001, 2, 48));
                    break;
                case 1:
                    Story.Add("snapshot");
                    var name = $"s{++snapshots}";
                    var before = Expectations();
                    before.ForEach(client => client.Add(client.Answered, Keeps.BucketOnly, _ => true));
                    await PromiseAllAsync(token => gateway.Volume.CreateSnapshotAsync(name, token));
                    Remember(new PastPoint.Named(name), before);
                    break;
                case 2 when !hasWildClock:
                    await PromiseAllAsync(token => gateway.Volume.DrainAsync(token));
                    var moment = new PastPoint.At(world.Process.Time.GetUtcNow());
                    var expected = Expectations();
                    await world.Process.DelayAsync(TimeSpan.FromMilliseconds(1));
                    Remember(moment, expected);
                    break;
                case 3 when points.Keys.OfType<PastPoint.Named>().FirstOrDefault() is { } old:
                    Story.Add("snapshot deleted");
                    points.Remove(old);
                    await gateway.RunAsync(token => gateway.Volume.DeleteSnapshotAsync(old.Snapshot, token));
                    break;
            }
        }
    }

    /// <summary>
    /// A point holds at least what had been promised before it, and at most what has been done by now.
    /// </summary>
    private void Remember(PastPoint point, List<Promises> before) =>
        points[point] = [.. before.Zip(gateway.Clients, (then, now) => then.With(now.Promises.Operations))];

    private List<Promises> Expectations() => gateway.Clients.ConvertAll(client => client.Promises.Copy());

    /// <summary>Runs a command that puts in the bucket all that was written before it.</summary>
    private Task PromiseAllAsync(Func<CancellationToken, Task> command) => gateway.RunAsync(async token =>
    {
        var earlier = gateway.Answered();
        await command(token);
        earlier.ForEach(client => client.Promises.Add(client.Operations, Keeps.BucketOnly, _ => true));
    });

    /// <summary>Crashes a gateway a random number of steps from now.</summary>
    /// <returns>What is left of its disk.</returns>
    private async Task<string> StrikeAsync(Gateway victim, int mostSteps, bool losePower)
    {
        var (heir, struck) = (world.NewDirectory(), new TaskCompletionSource());
        var at = world.Scheduler.Steps + world.Random.Next(1, mostSteps);
        var deadline = world.Scheduler.Now + TimeSpan.FromSeconds(30);
        void Strike()
        {
            if (!struck.Task.IsCompleted && (world.Scheduler.Steps >= at || world.Scheduler.Now >= deadline))
            {
                world.Scheduler.Stepped -= Strike;
                victim.Crash(heir, losePower);
                struck.SetResult();
            }
        }

        world.Scheduler.Stepped += Strike;
        world.Scheduler.After(TimeSpan.FromSeconds(30), Strike);
        await struck.Task;
        await victim.StopAsync();
        return heir;
    }

    private async Task CrashAsync()
    {
        var kind = world.Pick("crash", "power loss", "disk loss");
        Story.Add(kind);
        var disk = await StrikeAsync(gateway, 200, losePower: kind == "power loss");
        disk = kind == "disk loss" ? world.NewDirectory() : disk;
        while (weather.Chance(0.3))
        {
            Story.Add("crash while starting");
            var starter = world.NewGateway(disk);
            _ = starter.OpenAsync();
            disk = await StrikeAsync(starter, 60, losePower: weather.Chance(0.5));
        }

        await RecoverAsync(disk, kind == "disk loss" ? Keeps.BucketOnly : Keeps.Disk);
    }

    // Whatever the old gateway acknowledges as being in the bucket, even after it wakes, the new one must have found.
    private async Task TakeOverAsync()
    {
        var (old, isPaused) = (gateway, weather.Chance(0.7) || world.Options.Standby);
        Story.Add(isPaused ? "take-over from a paused gateway" : "take-over from a busy gateway");
        if (isPaused)
        {
            // A standby is already following when the old gateway stops.
            world.Scheduler.After(weather.UpTo(world.Options.Standby ? 5 : 0.002), old.Process.Pause);
        }

        await StartAsync(world.NewDirectory());
        var inherited = found;
        await ServeAsync();
        old.Process.Resume();
        await Task.WhenAll(old.Work);
        Assert.IsType<FencedException>(old.Volume.Stopped.Exception?.InnerException);
        Verify(old.Clients.ConvertAll(client => client.Promises), inherited, Keeps.BucketOnly);
        var oldDisk = await StrikeAsync(old, 2, losePower: false);
        Assert.True(gateway.IsServing, "The old gateway fenced the new one.");
        if (weather.Chance(0.5))
        {
            await CrashAsync();
            return;
        }

        Story.Add("taken back");
        await StrikeAsync(gateway, 200, losePower: false);
        await RecoverAsync(oldDisk, Keeps.BucketOnly, takeOver: true);
    }

    private async Task RollBackAsync()
    {
        if (points.Keys.OfType<PastPoint.Named>().LastOrDefault() is not { } point)
        {
            await CrashAsync();
            return;
        }

        Story.Add("roll-back");
        var disk = await StrikeAsync(gateway, 200, losePower: false);
        var (before, command) = (Expectations(), world.NewGateway(disk));
        var options = command.Options with { Standby = false };
        var rolling = command.RunAsync(
            token => Volume.RollBackAsync(options, command.Environment, point, _ => true, null, token));
        await (weather.Chance(0.6) ? rolling : Task.CompletedTask);
        var isDone = rolling.IsCompleted;
        disk = await StrikeAsync(command, 200, losePower: weather.Chance(0.5));
        await StartAsync(disk);
        if (isDone || before.Zip(found).Any(pair => pair.First.Refute(pair.Second, Keeps.Disk) is not null))
        {
            Verify(points[point], found, Keeps.BucketOnly);
        }
    }

    private async Task RecoverAsync(string disk, Keeps left, bool takeOver = false)
    {
        var promised = Expectations();
        await StartAsync(disk, takeOver);
        Verify(promised, found, left);
    }

    private async Task StartAsync(string disk, bool takeOver = false)
    {
        var (verifier, starter) = (gateway?.Volume.Files.WriteVerifier, world.NewGateway(disk, takeOver));
        var (opening, faultRate) = (starter.OpenAsync(), weather.FaultRate);
        if (world.Options.Standby
            && await Task.WhenAny(opening, world.Process.DelayAsync(TimeSpan.FromSeconds(20))) != opening)
        {
            // A standby takes over only after the store has been answering for a while.
            weather.FaultRate = 0;
        }

        await opening;
        (gateway, weather.FaultRate) = (starter, faultRate);
        Assert.NotEqual(verifier, starter.Volume.Files.WriteVerifier);
        await starter.RunAsync(async token =>
        {
            var files = starter.Volume.Files;
            foreach (var home in Homes)
            {
                while (files.Find(home) is null)
                {
                    await files.CreateAsync(Caller.Root, new(files.Root, Utf8(home)), new(FileType.Directory), token);
                    await starter.Process.DelayAsync(weather.UpTo(0.1), token);
                }
            }

            // What was found is the ground for the next promises, so it has to be in the bucket.
            found = await ReadAsync(starter.Volume, starter);
            await starter.Volume.DrainAsync(token);
        });
    }

    private async Task VerifyReplicaAsync()
    {
        if (replica is null)
        {
            return;
        }

        var (head, promised) = (gateway.Volume.Status.LogSequence, Expectations());
        while (replica.Volume.Status.LogSequence < head && !replica.Volume.Stopped.IsCompleted)
        {
            await WaitAsync(1);
        }

        await replica.RunAsync(async _ => Verify(promised, await ReadAsync(replica.Volume, replica), Keeps.BucketOnly));
        await replica.StopAsync();
    }

    private async Task VerifyPastAsync()
    {
        foreach (var (point, promised) in points)
        {
            await world.InspectAsync(isLive: false, async reader =>
            {
                try
                {
                    await using var past =
                        await Volume.OpenPastAsync(reader.Options, reader.Environment, point, null, default);
                    Verify(promised, await ReadAsync(past, reader), Keeps.BucketOnly);
                }
                catch (VolumeException refusal) when (
                    refusal is not DamageException
                    && point is PastPoint.At(var time)
                    && time < world.Process.Time.GetUtcNow() - world.Options.History)
                {
                    Assert.Contains("before the history", refusal.Message, StringComparison.Ordinal);
                }
            });
        }
    }

    private static async Task<List<Tree>> ReadAsync(Volume volume, Gateway host)
    {
        var trees = new List<Tree>();
        while (trees.Count < Homes.Length)
        {
            if (await Tree.TryReadAsync(volume.Files, Homes[trees.Count]) is { } tree)
            {
                trees.Add(tree);
            }
            else
            {
                await (volume.Stopped.IsCompleted ? volume.Stopped : host.Process.DelayAsync(TimeSpan.FromSeconds(1)));
            }
        }

        return trees;
    }

    private static void Verify(List<Promises> promised, List<Tree> trees, Keeps left)
    {
        foreach (var (promises, tree) in promised.Zip(trees))
        {
            var refutation = promises.Refute(tree, left);
            Assert.True(refutation is null, $"A promise is broken: {refutation}");
        }
    }
}
