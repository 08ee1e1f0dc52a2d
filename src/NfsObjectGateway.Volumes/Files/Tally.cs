namespace NfsObjectGateway.Volumes.Files;

/// <summary>Counts the data in ranges of files for one call, a step in each run of its transaction.</summary>
/// <remarks>A file may change between steps, which is close enough for a check of free space.</remarks>
internal sealed class Tally(int extentsInStep)
{
    private readonly Dictionary<(InodeId Inode, long Start, long End), (long Reached, long Bytes)> counts = [];

    /// <returns>False if there is more to count. Then the call must return, and is run again.</returns>
    public bool TryCount(Transaction transaction, InodeId inode, long start, long end, out long bytes)
    {
        (var reached, bytes) = counts.GetValueOrDefault((inode, start, end), (start, 0));
        if (reached == end)
        {
            return true;
        }

        var extents = transaction.View.Tables.Map.Overlapping(inode, reached, end, extentsInStep);
        foreach (var extent in extents)
        {
            bytes += extent.Clip(reached, end).Length;
        }

        reached = extents.Count == extentsInStep ? Math.Min(extents[^1].End, end) : end;
        counts[(inode, start, end)] = (reached, bytes);
        if (reached < end)
        {
            transaction.Yield();
        }

        return reached == end;
    }
}
