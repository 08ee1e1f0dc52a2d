using Microsoft.Extensions.Logging;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>All that the engine takes from outside, so that a seeded test can stand in for it.</summary>
/// <param name="Random">For ids and jitter. Keys and nonces never come from it.</param>
internal sealed record VolumeEnvironment(
    IObjectStore Store,
    IDisk Disk,
    TimeProvider Time,
    Random Random,
    ILogger Logger)
{
    public static VolumeEnvironment Real(IObjectStore store, ILogger logger) =>
        new(store, new LocalDisk(), TimeProvider.System, new Random(), logger);

    /// <summary>Null if no object outside the volume's own prefix can be reached.</summary>
    public IPlainSources? Sources { get; init; }

    public StoreHealth Health { get; init; } = new();

    public Timestamp Now => Timestamp.From(Time.GetUtcNow());

    public Guid NewId()
    {
        Span<byte> bytes = stackalloc byte[16];
        lock (Random)
        {
            Random.NextBytes(bytes);
        }

        return new Guid(bytes);
    }

    /// <summary>Gives between half and all of a time.</summary>
    public TimeSpan Jitter(TimeSpan time)
    {
        lock (Random)
        {
            return time * ((1 + Random.NextDouble()) / 2);
        }
    }
}
