using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

/// <summary>Commits and syncs SQLite, seldom enough for many changes to share each page that it writes.</summary>
internal sealed class Committer(
    VolumeOptions options,
    VolumeEnvironment environment,
    Lifetime lifetime,
    VolumeLock gate,
    MetadataStore metadata,
    Journal journal)
{
    private const long EagerBytes = 1 << 20;
    private const int StuckSeconds = 15;
    private static readonly TimeSpan Delay = TimeSpan.FromMilliseconds(200);

    private readonly Watermark inDatabase = journal.InDatabase;

    public async Task RunAsync()
    {
        Func<bool> hasWork = () => metadata.HasUncommitted || journal.LastChange > inDatabase.Reached;
        Func<bool> isUrgent = () => inDatabase.IsWanted
            || metadata.UncommittedBytes > EagerBytes
            || metadata.UncommittedSets >= options.Tuning.SetsInCommit;
        Func<long?> commit = TryCommit;
        while (true)
        {
            await inDatabase.Work.UntilAsync(hasWork);
            await inDatabase.Work.WaitAsync(isUrgent, Delay);
            if (gate.Run(commit) is not { } number)
            {
                await lifetime.DelayAsync(Delay);
                continue;
            }

            var commits = metadata.Commits;
            await SyncAsync();
            journal.WriteBacklog(gate.Run(() => journal.Position));
            metadata.Receipt.Raise(commits, number);
            using (gate.Enter())
            {
                inDatabase.Advance(number);
                journal.Synced(number);
            }

            if (metadata.WalPages > options.Tuning.WalPages)
            {
                RestartWal();
            }
        }
    }

    /// <summary>Stops a gateway that has standbys once its disk is of no use, as its heartbeats need none.</summary>
    public async Task WatchAsync()
    {
        var (reached, seconds) = (0L, 0);
        while (seconds < StuckSeconds)
        {
            await lifetime.DelayAsync(TimeSpan.FromSeconds(1));
            using (gate.Enter())
            {
                var isStuck = journal.DiskError is not null
                    || (reached == inDatabase.Reached && reached < journal.LastChange);
                (reached, seconds) = (inDatabase.Reached, isStuck ? seconds + 1 : 0);
            }
        }

        throw new VolumeException(
            $"The data directory has taken no changes for {StuckSeconds} s ({journal.DiskError ?? "it hangs"}), so "
            + "this gateway makes way for a standby. Free or repair its disk, then start again.");
    }

    private long? TryCommit()
    {
        var error = metadata.TryCommit(gate.Side)?.Message;
        if (error is not null && journal.DiskError is null)
        {
            environment.Logger.DiskFailing(error);
        }
        else if (error is null && journal.DiskError is not null)
        {
            environment.Logger.DiskRecovered();
        }

        journal.Committed(error);
        return error is null ? journal.LastChange : null;
    }

    private async ValueTask SyncAsync()
    {
        try
        {
            await environment.Disk.SyncAsync(metadata.WalPath);
        }
        catch (IOException error)
        {
            // The kernel may have dropped the pages, and a second fsync would succeed without them.
            throw new VolumeException(
                $"The data directory failed: {error.Message.TrimEnd('.')}. Repair its disk, then start again.", error);
        }
    }

    // The bulk is copied outside the lock, which leaves only the last few pages to copy inside it.
    private void RestartWal()
    {
        if (metadata.CopyWal())
        {
            gate.Run(() => TryCommit() is not null && metadata.RestartWal());
        }
    }
}
