using Microsoft.Extensions.Logging;

namespace NfsObjectGateway.Volumes.Model;

/// <summary>Every line that the engine logs.</summary>
internal static partial class Events
{
    [LoggerMessage(LogLevel.Warning, "The store is failing, and calls that need it wait: {Reason}")]
    public static partial void StoreFailing(this ILogger logger, string reason);

    [LoggerMessage(LogLevel.Error, "This standby cannot write to the store, so it could not take over: {Reason}")]
    public static partial void StandbyCannotWrite(this ILogger logger, string reason);

    [LoggerMessage(LogLevel.Information, "The store works again")]
    public static partial void StoreRecovered(this ILogger logger);

    [LoggerMessage(LogLevel.Error, "The data directory takes no changes, and calls that make them wait: {Reason}")]
    public static partial void DiskFailing(this ILogger logger, string reason);

    [LoggerMessage(LogLevel.Information, "The data directory takes changes again")]
    public static partial void DiskRecovered(this ILogger logger);

    [LoggerMessage(LogLevel.Warning, "The redo file cannot be written, so changes wait longer, for SQLite: {Reason}")]
    public static partial void RedoFailing(this ILogger logger, string reason);

    [LoggerMessage(LogLevel.Error, "{Location} was imported in place, and {Problem}. Reading it gives EIO.")]
    public static partial void OriginalGone(this ILogger logger, string location, string problem);

    [LoggerMessage(LogLevel.Error, "Snapshot {Name} cannot be shown under .snapshots: {Reason}")]
    public static partial void SnapshotUnreadable(this ILogger logger, string name, string reason);

    [LoggerMessage(LogLevel.Warning, "The scheduled snapshot {Name} failed, and will be tried again: {Reason}")]
    public static partial void ScheduleFailed(this ILogger logger, string name, string reason);

    [LoggerMessage(LogLevel.Error, "Data of inode {Inode} at offset {Offset} is damaged or missing in {Key}")]
    public static partial void DataDamaged(this ILogger logger, long inode, long offset, string key);

    [LoggerMessage(
        LogLevel.Error,
        "Inode {Inode} is damaged: {Problem}. 'nfs-gateway check' names the file. Remove it or write it again")]
    public static partial void FileDamaged(this ILogger logger, long inode, string problem);

    [LoggerMessage(LogLevel.Error, "Compaction found {Key} damaged or missing. 'nfs-gateway check' names the files")]
    public static partial void ChunkUnreadable(this ILogger logger, string key);

    [LoggerMessage(LogLevel.Warning, "The cached copy of {Key} is damaged and is fetched again")]
    public static partial void CacheDamaged(this ILogger logger, string key);

    [LoggerMessage(LogLevel.Warning, "A checkpoint is unusable, and was passed over: {Reason}")]
    public static partial void CheckpointDamaged(this ILogger logger, string reason);

    [LoggerMessage(LogLevel.Error, "The metadata is damaged ({Reason}). It was moved to {Path} and is rebuilt")]
    public static partial void MetadataSetAside(this ILogger logger, string reason, string path);

    [LoggerMessage(
        LogLevel.Warning,
        "{Count} changes never reached the store and are not part of the volume. They were moved to {Path}")]
    public static partial void ChangesSetAside(this ILogger logger, int count, string path);

    [LoggerMessage(
        LogLevel.Information, "Upgraded the volume from format {From} to {To}. Earlier releases no longer open it")]
    public static partial void FormatRaised(this ILogger logger, int from, int to);

    [LoggerMessage(LogLevel.Warning, "The object 'volume' in {Location} is damaged. A writer mends it as it starts")]
    public static partial void MarkerDamaged(this ILogger logger, string location);

    [LoggerMessage(LogLevel.Warning, "The object {Key} has a wrong bit. Run 'nfs-gateway key rotate' to replace it")]
    public static partial void DataKeyDamaged(this ILogger logger, string key);

    [LoggerMessage(LogLevel.Warning, "The log is damaged, and is mended from this gateway's disk: {Reason}")]
    public static partial void LogMended(this ILogger logger, string reason);

    [LoggerMessage(LogLevel.Warning, "The log is damaged, and only what came before is known: {Reason}")]
    public static partial void LogEndsEarly(this ILogger logger, string reason);

    [LoggerMessage(LogLevel.Warning, "The data directory holds another history than the store. It moved to {Path}")]
    public static partial void HistorySetAside(this ILogger logger, string path);

    [LoggerMessage(LogLevel.Warning, "The staged copy of {Key} was damaged or missing, and is whole again")]
    public static partial void StagedChunkMended(this ILogger logger, string key);

    [LoggerMessage(
        LogLevel.Error,
        "The store has no room for what waits for upload. Raise its quota, or delete the newest files and restart")]
    public static partial void BacklogTooLarge(this ILogger logger);

    [LoggerMessage(
        LogLevel.Warning,
        "The data directory {Path} holds files that are not a gateway's, such as {Name}. They are left alone. "
        + "Better give the gateway a --data-dir of its own")]
    public static partial void DataDirectoryShared(this ILogger logger, string path, string name);

    [LoggerMessage(LogLevel.Error, "{Loss}")]
    public static partial void Lost(this ILogger logger, string loss);

    [LoggerMessage(LogLevel.Warning, "{Doubt}")]
    public static partial void MomentInDoubt(this ILogger logger, string doubt);

    [LoggerMessage(LogLevel.Warning, "Background work failed and is tried again later: {Reason}")]
    public static partial void MaintenanceFailed(this ILogger logger, string reason);
}
