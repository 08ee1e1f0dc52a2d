using NfsObjectGateway.Volumes.Recovery;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>What one seed's gateways have in common: a bucket, the settings, the time and the weather.</summary>
internal sealed class World : IDisposable
{
    private static readonly string Memory = Directory.Exists("/dev/shm") ? "/dev/shm" : Path.GetTempPath();

    private readonly string folder = Path.Combine(Memory, $"nfsgw-simulation-{Guid.NewGuid():n}");
    private readonly List<Gateway> gateways = [];
    private readonly Weather calm;
    private int directories;

    public World(int seed)
    {
        Random = new Random(seed);
        Scheduler = new Scheduler(new Random(Random.Next()));
        var isSingleWriter = seed % 7 == 3;
        Weather = new Weather(Scheduler, new Random(Random.Next()))
        {
            FaultRate = Pick(0, 0.02, 0.1, 0.25),
            HasSlowDisk = seed % 5 == 4,
            HasLateLog = isSingleWriter,
        };
        calm = new Weather(Scheduler, new Random(Random.Next()));
        Process = new SimulatedProcess(Scheduler);
        Directory.CreateDirectory(folder);
        (Bucket.PageSize, Bucket.SeeksInListings) = (Pick(16, 1000, 1000), Weather.Chance(0.9));
        var chunk = Pick(4, 4, 16, 16, 80) * KiB;
        var durability = Pick(Durability.Commit, Durability.Bucket, Durability.Disk);
        Options = new VolumeOptions
        {
            DataDirectory = "",
            Durability = durability,
            Standby = durability == Durability.Bucket && !isSingleWriter && Weather.Chance(0.7),
            SingleWriter = isSingleWriter,
            CacheSize = Pick(0, 256 * KiB, 64 * MiB),
            Memory = chunk * Pick(32, 256),
            Compression = Pick(Compression.Lz4, Compression.Zstd, Compression.None),
            History = TimeSpan.FromSeconds(Pick(0, 0, 5, 3600)),
            Key = Weather.Chance(0.2) ? StoredFormatTests.FixtureKey : null,
            Tuning = new Tuning
            {
                ChunkSize = chunk,
                InlineSize = chunk / 8,
                CommitInlineSize = chunk / 2,
                InlineTotal = chunk * Pick(1, 4),
                OutboxSize = Pick(chunk, MiB),
                LogObjectSize = Pick(chunk / 4, MiB),
                StagingSize = chunk * 8,
                CheckpointLogBytes = Pick(32, 2048) * KiB,
                CheckpointLogObjects = Pick(20, 100),
                CheckpointSets = Pick(60, 100_000),
                SmallestBase = Pick(0, 0, MiB),
                DeltaShare = Pick(1, 50),
                MostDeltas = Pick(2, 32),
                CheckpointPartSize = 64 * KiB,
                ReservePieceSize = chunk * 16,
                ShreddedExtents = 4,
                ExtentsInStep = Pick(2, 1000),
                ExtentsInMove = Pick(8, 16384),
                SetsInCommit = Pick(4, 1000),
                RedoSize = (Weather.HasSlowDisk ? Pick(2, 6) : Pick(2, 32)) * KiB,

                // The bucket would otherwise make up for most of what a slow disk loses.
                ShipDelay = TimeSpan.FromSeconds(Weather.HasSlowDisk ? 4 : 0.5),
                WalPages = 40,
                FlushAge = TimeSpan.FromSeconds(Pick(0.3, 5)),
                RoomPatience = TimeSpan.FromSeconds(1),
                StorePatience = TimeSpan.FromSeconds(3),
                MaintenanceInterval = TimeSpan.FromSeconds(Pick(0.3, 1)),
            },
        };
    }

    public Random Random { get; }

    public Scheduler Scheduler { get; }

    public Weather Weather { get; }

    /// <summary>Where the scenario itself runs.</summary>
    public SimulatedProcess Process { get; }

    public MemoryStore Bucket { get; } = new();

    /// <summary>Another bucket, whose objects are imported in place. They are only ever added to.</summary>
    public MemoryStore Originals { get; } = new();

    public VolumeOptions Options { get; }

    public T Pick<T>(params T[] choices) => choices[Random.Next(choices.Length)];

    public string NewDirectory() => Path.Combine(folder, $"{directories++}");

    public Gateway NewGateway(string directory, bool takeOver = false) =>
        Add(Weather, Bucket, Options with { DataDirectory = directory, TakeOver = takeOver });

    /// <summary>
    /// Runs a command that only reads, without faults, on the bucket or on a copy that nothing changes.
    /// </summary>
    public async Task InspectAsync(MemoryStore bucket, Func<Gateway, Task> command)
    {
        var options = Options with { DataDirectory = NewDirectory(), CacheSize = 0 };
        var reader = Add(calm, bucket, options);
        await reader.RunAsync(_ => command(reader));
        Assert.DoesNotContain(reader.Store.Requests, request => request.Writes);
    }

    public Task CheckAsync() => CheckAsync(Weather.Chance(0.5) ? Bucket : Bucket.Copy());

    public Task CheckAsync(MemoryStore bucket) => InspectAsync(bucket, async reader =>
    {
        var report = await VolumeCheck.RunAsync(reader.Options, reader.Environment, readData: true, null, default);
        Assert.True(report.Damage.Count == 0, string.Join('\n', report.Damage));
    });

    /// <summary>How many gateways would answer a call now, if they were not paused.</summary>
    public int CountServing() => gateways.Count(gateway => gateway.IsAnswering);

    /// <summary>What each gateway logged, for the report of a failure.</summary>
    public IEnumerable<string> Logs() => gateways.SelectMany((gateway, number) => gateway.Log.Lines
        .Where(line => !line.StartsWith("The store", StringComparison.Ordinal))
        .Select(line => $"gateway {number}: {line}"));

    public void Dispose()
    {
        FullDisk.Folder = null;
        gateways.ForEach(gateway => gateway.Dispose());
        Directory.Delete(folder, recursive: true);
    }

    private Gateway Add(Weather weather, MemoryStore bucket, VolumeOptions options)
    {
        var gateway = new Gateway(Scheduler, weather, Random, bucket, Originals, options);
        gateways.Add(gateway);
        return gateway;
    }
}
