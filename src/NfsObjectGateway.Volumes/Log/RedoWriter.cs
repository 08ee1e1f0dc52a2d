namespace NfsObjectGateway.Volumes.Log;

/// <summary>Makes the changes that callers wait for durable, with one fsync for all that came meanwhile.</summary>
internal sealed class RedoWriter(VolumeCore core, Journal journal)
{
    private readonly Watermark onDisk = journal.OnDisk;

    // After a failed fsync, only copying the write-ahead log proves that the last run's file is no longer needed.
    private readonly bool mayReplaceFile = core.Metadata.WalPages == 0;

    public async Task RunAsync()
    {
        using var file = mayReplaceFile ? await RedoFile.TryCreateAsync(core.Site) : null;
        Func<bool> isWanted = () => onDisk.IsWanted;
        Func<(RedoGroup?, long, long)> look =
            () => (journal.Unsynced(), journal.LastChange, journal.InDatabase.Reached);
        while (true)
        {
            await onDisk.Work.UntilAsync(isWanted);
            var (group, last, committed) = core.Locked(look);
            if (file is not null && group is not null && await file.TryAppendAsync(group, last, committed))
            {
                lock (core.Gate)
                {
                    journal.Synced(last);
                }
            }
            else
            {
                await journal.InDatabase.UntilAsync(last);
            }
        }
    }
}
