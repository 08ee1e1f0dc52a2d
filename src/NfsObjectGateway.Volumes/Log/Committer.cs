using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>Makes changes durable on the local disk, with one fsync for all that came during the last one.</summary>
internal sealed class Committer(VolumeCore core, Journal journal)
{
    private const long EagerBytes = 2 << 20;
    private static readonly TimeSpan Delay = TimeSpan.FromMilliseconds(200);
    private static readonly TimeSpan Linger = TimeSpan.FromMilliseconds(1);

    private readonly MetadataStore metadata = core.Metadata;
    private readonly Watermark onDisk = journal.OnDisk;

    public async Task RunAsync()
    {
        Func<bool> hasWork = () => metadata.HasUncommitted || journal.LastChange > onDisk.Reached;
        Func<bool> isUrgent = () => onDisk.IsWanted || metadata.UncommittedBytes > EagerBytes;

        // A commit costs as much as several calls, so half of a crowd shares one while the other half keeps working.
        Func<bool> hasCompany = () => onDisk.Waiting >= onDisk.Crowd / 2 || !onDisk.IsWanted;
        Func<long?> commit = TryCommit;
        while (true)
        {
            await onDisk.Work.UntilAsync(hasWork);
            await onDisk.Work.WaitAsync(isUrgent, Delay);
            await onDisk.Work.WaitAsync(hasCompany, Linger);
            if (core.Locked(commit) is not { } number)
            {
                await core.Lifetime.DelayAsync(Delay);
                continue;
            }

            await SyncAsync();
            lock (core.Gate)
            {
                onDisk.Advance(number);
            }

            if (metadata.LogPages > core.Tuning.WalPages)
            {
                RestartLog();
            }
        }
    }

    private long? TryCommit()
    {
        var error = metadata.TryCommit()?.Message;
        if (error is not null && journal.DiskError is null)
        {
            core.Logger.DiskFailing(error);
        }
        else if (error is null && journal.DiskError is not null)
        {
            core.Logger.DiskRecovered();
        }

        journal.Committed(error);
        return error is null ? journal.LastChange : null;
    }

    private async ValueTask SyncAsync()
    {
        try
        {
            await core.Disk.SyncAsync(metadata.LogPath);
        }
        catch (IOException error)
        {
            // The kernel may have dropped the pages, and a second fsync would succeed without them.
            throw new VolumeException(
                $"The data directory failed: {error.Message.TrimEnd('.')}. Repair its disk, then start again.", error);
        }
    }

    // The bulk is copied outside the lock, which leaves only the last few pages to copy inside it.
    private void RestartLog()
    {
        if (metadata.CopyLog())
        {
            core.Locked(() => TryCommit() is not null && metadata.RestartLog());
        }
    }
}
