using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.State;

/// <summary>
/// Keeps a file alive while it is being opened. It is taken and disposed of outside the state lock. In between, the
/// file's first open takes it over.
/// </summary>
internal sealed class FileHold : IDisposable
{
    private readonly IFileSystem volume;
    private bool isOwned;

    public FileHold(IFileSystem volume, FileId file)
    {
        (this.volume, File) = (volume, file);
        isOwned = volume.TryHold(file);
        if (!isOwned)
        {
            Status = volume.IsServing ? NfsStatus.Stale : NfsStatus.Delay;
        }
    }

    public FileId File { get; }

    /// <summary>Why the file could not be held, if it could not.</summary>
    public NfsStatus Status { get; }

    public void HandTo(FileState file)
    {
        if (!file.IsHeld)
        {
            (file.IsHeld, isOwned) = (true, false);
        }
    }

    public void Dispose()
    {
        if (isOwned)
        {
            isOwned = false;
            volume.Release(File);
        }
    }
}
