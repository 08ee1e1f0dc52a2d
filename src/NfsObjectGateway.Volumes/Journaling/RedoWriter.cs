using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

/// <summary>Makes the changes that callers wait for durable, with one fsync for all that came meanwhile.</summary>
internal sealed class RedoWriter(VolumeSite site, VolumeLock gate, MetadataStore metadata, Journal journal)
{
    private readonly Watermark onDisk = journal.OnDisk;

    // After a failed fsync, only copying the write-ahead log proves that the last run's file is no longer needed.
    private readonly bool mayReplaceFile = metadata.WalPages == 0;

    public async Task RunAsync()
    {
        journal.WriteBacklog(gate.Run(() => journal.Position));
        using var file = mayReplaceFile ? await RedoFile.TryCreateAsync(site) : null;
        Func<bool> isWanted = () => onDisk.IsWanted;
        Func<(RedoGroup?, long, long)> look =
            () => (journal.Unsynced(), journal.LastChange, journal.InDatabase.Reached);
        while (true)
        {
            await onDisk.Work.UntilAsync(isWanted);
            var (group, last, committed) = gate.Run(look);
            if (file is not null && group is not null && await file.TryAppendAsync(group, last, committed))
            {
                journal.WriteBacklog(group.Position);
                metadata.Receipt.Raise(lastChange: last);
                using (gate.Enter())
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
