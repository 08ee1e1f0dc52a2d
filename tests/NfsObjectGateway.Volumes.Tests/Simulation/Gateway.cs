using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>One run of the real engine, with its own process, disk and connection to the bucket.</summary>
internal sealed class Gateway : IDisposable
{
    private readonly CancellationTokenSource killed = new();
    private readonly SimulatedDisk disk;
    private readonly Random random;
    private readonly Weather weather;
    private Volume? volume;
    private bool isEnding;

    /// <param name="originals">The other bucket, whose objects are imported in place.</param>
    public Gateway(
        Scheduler scheduler,
        Weather weather,
        Random random,
        MemoryStore bucket,
        MemoryStore originals,
        VolumeOptions options)
    {
        this.random = random;
        this.weather = weather;
        Options = options;
        Process = new SimulatedProcess(scheduler);
        disk = new SimulatedDisk(options.DataDirectory, Process, weather);
        Sources = new MemorySources(Connect(originals));
        Environment = new(Connect(bucket), disk, Process.Time, new Random(random.Next()), Log) { Sources = Sources };
    }

    public MemorySources Sources { get; }

    /// <summary>Files of a snapshot that clients may clone, with their content.</summary>
    public List<Node> PastFiles { get; set; } = [];

    public VolumeOptions Options { get; }

    public VolumeEnvironment Environment { get; }

    public SimulatedProcess Process { get; }

    public RecordingLogger Log { get; } = new();

    public List<IClient> Clients { get; } = [];

    public Volume Volume => volume!;

    public MemoryStore Store => (MemoryStore)Environment.Store;

    public bool HasCrashed { get; private set; }

    public bool IsServing => !HasCrashed && !isEnding && !Volume.Stopped.IsCompleted;

    /// <summary>Whether it is a writer that would answer a call now.</summary>
    public bool IsAnswering =>
        !HasCrashed
            && volume?.Files is { IsReadOnly: false } files
            && files.GetAttributes(files.Root, out _) == default;

    /// <summary>The tasks that run in this process.</summary>
    public List<Task> Work { get; } = [];

    /// <summary>A connection of this process to a bucket, which meets the weather.</summary>
    public MemoryStore Connect(MemoryStore bucket)
    {
        var store = bucket.Share();
        (store.PageSize, store.SeeksInListings) = (bucket.PageSize, bucket.SeeksInListings);
        store.Interceptor = weather.For(Process, bucket, () => HasCrashed);
        return store;
    }

    /// <summary>How many calls of each client have been answered.</summary>
    public List<(Promises Promises, int Operations)> Answered() =>
        Clients.ConvertAll(client => (client.Promises, client.Promises.Answered));

    /// <summary>
    /// Runs a command in this process, again and again while the store does not answer its first request.
    /// </summary>
    public Task RunAsync(Func<CancellationToken, Task> command)
    {
        var task = Process.StartAsync(async () =>
        {
            while (!HasCrashed)
            {
                try
                {
                    await command(killed.Token);
                    return;
                }
                catch (StoreException)
                {
                    await Process.DelayAsync(TimeSpan.FromSeconds(1));
                }
                catch (Exception error) when (HasCrashed && error is OperationCanceledException or VolumeException)
                {
                    return;
                }
            }
        });
        Work.Add(task);
        return task;
    }

    public Task OpenAsync() => RunAsync(async cancellation =>
    {
        volume = await Volume.OpenAsync(Options, Environment, null, cancellation);
        volume.Files.EndReclaim();
    });

    public Task OpenReplicaAsync() =>
        RunAsync(
            async cancellation => volume = await Volume.OpenReplicaAsync(Options, Environment, null, cancellation));

    /// <summary>Lets the clients finish the calls that they have begun.</summary>
    public Task EndClientsAsync()
    {
        isEnding = true;
        return Task.WhenAll(Work);
    }

    /// <summary>From now on nothing that this gateway does counts.</summary>
    /// <param name="heir">Where to leave what is left of the disk.</param>
    public void Crash(string heir, bool losePower)
    {
        disk.CopyTo(heir, losePower, random);
        HasCrashed = true;
    }

    /// <summary>Takes a snapshot of the disk while the gateway goes on.</summary>
    public void CopyDisk(string target) => disk.CopyTo(target, losePower: false, random);

    /// <summary>Clears away a gateway that has crashed or is done.</summary>
    public Task StopAsync() => Process.StartAsync(async () =>
    {
        HasCrashed = true;
        killed.Cancel();
        await (volume?.DisposeAsync() ?? default);
        await Task.WhenAll(Work);
        await (volume?.DisposeAsync() ?? default);
        var failure = volume?.Stopped.Exception?.InnerException;
        Assert.True(failure is null or FencedException, $"The gateway failed: {failure}");
    });

    public void Dispose() => killed.Dispose();
}
