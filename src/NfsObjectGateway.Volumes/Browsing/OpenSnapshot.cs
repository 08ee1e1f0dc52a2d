using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Browsing;

/// <summary>A snapshot's metadata in a scratch file, as a file system that only reads.</summary>
/// <remarks>It has a lock and a lifetime of its own, so that it neither holds up nor stops the present.</remarks>
internal sealed class OpenSnapshot(Restored restored, Lifetime lifetime, VolumeLock gate, FileSystem files)
    : IAsyncDisposable
{
    public FileSystem Files => files;

    /// <summary>The room that it takes on the disk.</summary>
    public long Bytes { get; } = restored.Metadata.Tables.Bytes;

    /// <summary>What is wrong with its metadata, once a call has met that.</summary>
    public Exception? Failure => lifetime.Failure;

    public long LastUsed { get; set; }

    /// <summary>Calls that are under way end as busy.</summary>
    public async ValueTask DisposeAsync()
    {
        await lifetime.DisposeAsync();
        using var held = gate.Enter();
        restored.Dispose();
    }
}
