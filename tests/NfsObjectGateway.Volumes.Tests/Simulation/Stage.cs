namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>
/// The gateway that serves at this point of a story, and the steps that every part of the story takes.
/// </summary>
internal sealed class Stage(World world)
{
    private readonly Weather weather = world.Weather;
    private readonly string[] homes = world.Weather.Chance(0.25) ? ["ann", Rivals.Home] : ["ann", "bob"];

    public List<string> Story { get; } = [];

    public Gateway Gateway { get; private set; } = null!;

    /// <summary>What the gateway held when it started, for each client.</summary>
    public List<Tree> Found { get; private set; } = [];

    /// <summary>Points in the past, with what each client must find there.</summary>
    public Dictionary<PastPoint, List<Promises>> Points { get; set; } = [];

    public static void Verify(List<Promises> promised, List<Tree> trees, Keeps left)
    {
        foreach (var (promises, tree) in promised.Zip(trees))
        {
            var refutation = promises.Refute(tree, left);
            Assert.True(refutation is null, $"A promise is broken in {tree.Name}: {refutation}");
        }
    }

    public async Task WaitAsync(double mostSeconds)
    {
        await world.Process.DelayAsync(weather.UpTo(mostSeconds));
        await Task.WhenAll(Gateway.Work.Where(task => task.IsFaulted));
    }

    public void StartClients()
    {
        foreach (var tree in Found)
        {
            var random = new Random(world.Random.Next());
            IClient client = tree.Name == Rivals.Home
                ? new Rivals(Gateway, tree, random, weather)
                : new Client(Gateway, tree, random, weather);
            Gateway.Clients.Add(client);
            Gateway.Work.Add(Gateway.Process.StartAsync(client.RunAsync));
        }
    }

    public List<Promises> Expectations() => Gateway.Clients.ConvertAll(client => client.Promises.Copy());

    /// <summary>At least what had been promised at an earlier time, and at most what has been done by now.</summary>
    public List<Promises> Since(List<Promises> before) =>
        [.. before.Zip(Gateway.Clients, (then, now) => then.With(now.Promises.Operations))];

    /// <summary>Runs a command that puts in the bucket all that was written before it.</summary>
    public Task PromiseAllAsync(Func<CancellationToken, Task> command) => Gateway.RunAsync(async token =>
    {
        var earlier = Gateway.Answered();
        await command(token);
        earlier.ForEach(client => client.Promises.Add(client.Operations, Keeps.BucketOnly, _ => true));
    });

    public Task DrainAsync() => PromiseAllAsync(token => Gateway.Volume.DrainAsync(token));

    /// <summary>Waits until no request of a gateway that has ended can still land.</summary>
    public Task SettleAsync() => world.Process.DelayAsync(Weather.LatestLanding + TimeSpan.FromSeconds(1));

    /// <summary>Crashes a gateway a random number of steps from now.</summary>
    /// <returns>What is left of its disk.</returns>
    public async Task<string> StrikeAsync(Gateway victim, int mostSteps, bool losePower)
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

    /// <summary>Perhaps starts gateways that crash before they serve.</summary>
    /// <returns>What is left of the disk.</returns>
    public async Task<string> StumbleAsync(string disk, double chance, bool takeOver = false)
    {
        while (weather.Chance(chance))
        {
            Story.Add("crash while starting");
            var starter = world.NewGateway(disk, takeOver);
            _ = starter.OpenAsync();
            disk = await StrikeAsync(starter, world.Pick(30, 60, 150), losePower: weather.Chance(0.5));
        }

        return disk;
    }

    public async Task RecoverAsync(string disk, Keeps left, bool takeOver = false)
    {
        var promised = Expectations();
        await StartAsync(disk, takeOver);
        Verify(promised, Found, left);
    }

    /// <param name="mayBeDamaged">Whether the gateway may report damage, and files may give an error.</param>
    public async Task StartAsync(string disk, bool takeOver = false, bool mayBeDamaged = false)
    {
        var (verifier, starter) = (Gateway?.Volume.Files.WriteVerifier, world.NewGateway(disk, takeOver));
        var (opening, faultRate) = (starter.OpenAsync(), weather.FaultRate);
        if (world.Options.Standby
            && await Task.WhenAny(opening, world.Process.DelayAsync(TimeSpan.FromSeconds(20))) != opening)
        {
            // A standby takes over only after the store has been answering for a while.
            weather.FaultRate = 0;
        }

        await Task.WhenAny(opening);
        weather.FaultRate = faultRate;
        await opening;
        Gateway = starter;
        Assert.NotEqual(verifier, starter.Volume.Files.WriteVerifier);
        Assert.True(mayBeDamaged || starter.Volume.Status.Damage is [], string.Join(' ', starter.Volume.Status.Damage));
        await starter.RunAsync(async token =>
        {
            foreach (var home in homes)
            {
                await EnsureAsync(home, FileType.Directory);
            }

            if (homes.Contains(Rivals.Home))
            {
                await EnsureAsync(Rivals.Home + Rivals.Path, FileType.Regular);
            }

            // What was found is the ground for the next promises, so it has to be in the bucket.
            Found = await ReadAsync(starter.Volume, starter, mayBeDamaged);
            await starter.Volume.DrainAsync(token);
        });
    }

    /// <summary>Makes a file unless it is there, however often the gateway says to come back.</summary>
    public async Task<FileId> EnsureAsync(string path, FileType type)
    {
        var (files, slash) = (Gateway.Volume.Files, path.LastIndexOf('/'));
        while (true)
        {
            if (files.Find(path) is { } file)
            {
                return file.File;
            }

            if (files.Find(path[..Math.Max(slash, 0)]) is { } parent)
            {
                await files.CreateAsync(Caller.Root, new(parent.File, Utf8(path[(slash + 1)..])), new(type), default);
            }

            await PauseAsync(Gateway.Volume, Gateway, weather.UpTo(0.1));
        }
    }

    /// <summary>Makes what the gateway holds now the ground for the promises to clients that start later.</summary>
    public Task ReadAgainAsync() => Gateway.RunAsync(async _ => Found = await ReadAsync(Gateway.Volume, Gateway));

    /// <param name="below">A path to follow from each client's directory.</param>
    public async Task<List<Tree>> ReadAsync(Volume volume, Gateway host, bool mayBeDamaged = false, string below = "")
    {
        var trees = new List<Tree>();
        while (trees.Count < homes.Length)
        {
            if (await Tree.TryReadAsync(volume.Files, homes[trees.Count] + below, mayBeDamaged) is { } tree)
            {
                trees.Add(tree);
            }
            else
            {
                await PauseAsync(volume, host, TimeSpan.FromSeconds(1));
            }
        }

        return trees;
    }

    private static Task PauseAsync(Volume volume, Gateway host, TimeSpan time) =>
        volume.Stopped.IsFaulted ? volume.Stopped : host.Process.DelayAsync(time);
}
