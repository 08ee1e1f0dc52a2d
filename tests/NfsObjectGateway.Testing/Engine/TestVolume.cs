using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Testing.Engine;

/// <summary>The real engine on a bucket in memory and a temporary data directory.</summary>
internal sealed class TestVolume : IAsyncDisposable
{
    private readonly DirectoryInfo folder = Directory.CreateTempSubdirectory("nfsgw-test-");
    private Volume? volume;

    /// <summary>Prepares a gateway without opening it.</summary>
    public TestVolume(Func<VolumeOptions, VolumeOptions>? configure = null, MemoryStore? store = null)
    {
        Store = store ?? new MemoryStore();
        Options = new VolumeOptions { DataDirectory = Path.Combine(folder.FullName, "data") };
        Options = configure?.Invoke(Options) ?? Options;
        Environment = VolumeEnvironment.Real(Store, Log) with { Sources = Sources };
    }

    public MemoryStore Store { get; }

    public MemorySources Sources { get; } = new(new MemoryStore());

    public RecordingLogger Log { get; } = new();

    /// <summary>Used by the next start.</summary>
    public VolumeOptions Options { get; set; }

    /// <summary>Used by the next start.</summary>
    public VolumeEnvironment Environment { get; set; }

    /// <summary>Whether each start leaves it to the test, or to a server on top, to end the reclaim period.</summary>
    public bool KeepsReclaiming { get; set; }

    public Volume Volume => volume ?? throw new InvalidOperationException("The volume is not open.");

    /// <summary>The file system of the current run.</summary>
    public IFileSystem Files => Volume.Files;

    public static async Task<TestVolume> StartAsync(
        Func<VolumeOptions, VolumeOptions>? configure = null, MemoryStore? store = null)
    {
        var test = new TestVolume(configure, store);
        try
        {
            await test.OpenAsync();
            return test;
        }
        catch
        {
            await test.DisposeAsync();
            throw;
        }
    }

    public async Task OpenAsync()
    {
        using var limit = new CancellationTokenSource(TimeSpan.FromMinutes(2));
        volume = await Volume.OpenAsync(Options, Environment, null, limit.Token);
        if (!KeepsReclaiming)
        {
            Files.EndReclaim();
        }
    }

    /// <summary>Stops without uploading anything, so dirty data is lost.</summary>
    public async Task CrashAsync(bool loseDisk = false)
    {
        await (volume?.DisposeAsync() ?? default);
        volume = null;
        if (loseDisk)
        {
            Directory.Delete(Options.DataDirectory, recursive: true);
        }
    }

    /// <summary>Crashes and starts again. Requests that the store was keeping silent never land.</summary>
    public async Task RestartAsync(bool loseDisk = false)
    {
        await CrashAsync(loseDisk);
        Store.Resume();
        await OpenAsync();
    }

    public async ValueTask DisposeAsync()
    {
        await CrashAsync();
        folder.Delete(recursive: true);
    }
}
