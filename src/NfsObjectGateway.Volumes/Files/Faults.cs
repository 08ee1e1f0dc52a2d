using Microsoft.Extensions.Logging;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Logs, counts and keeps on record the damage that calls meet.</summary>
internal sealed class Faults(ILogger logger, KnownDamage known)
{
    private long count;

    public long Count => Volatile.Read(ref count);

    public FileStatus InChunk(InodeId inode, Extent extent)
    {
        known.NoteChunk(extent.Chunk);
        if (extent.Chunk.IsOriginal)
        {
            // The fetch has logged and counted it, as only that knows the reason.
            return FileStatus.Damaged;
        }

        logger.DataDamaged(inode.Value, extent.Offset, Keys.Chunk(extent.Chunk));
        return Counted();
    }

    /// <param name="problem">Completes "Inode 7 is damaged: ".</param>
    public FileStatus InMetadata(InodeId inode, string problem)
    {
        logger.FileDamaged(inode.Value, problem);
        known.NoteInode(inode, problem);
        return Counted();
    }

    private FileStatus Counted()
    {
        Interlocked.Increment(ref count);
        return FileStatus.Damaged;
    }
}
