using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Reads that lie a fixed distance apart, forwards or backwards.</summary>
internal sealed class ReadStride : IReadPattern
{
    private const int FewestRepeats = 2;
    private const int Growth = 8;

    // Reads that are far apart take a request each.
    private const int MostSparseReads = 32;

    private long last;
    private int length;
    private long distance;
    private long repeats;

    // How many of the reads to come have been fetched.
    private long ahead;

    private long Gap => Math.Abs(distance);

    /// <summary>Whether to fetch the bytes between the reads too, which saves requests.</summary>
    private bool IsDense => Gap <= Math.Max(2L * length, 2 * Chunk.FrameSize);

    /// <returns>Whether this read and those before it make a stride.</returns>
    public bool Note(long offset, int readLength)
    {
        var isRepeat = offset - last == distance && distance != 0;
        repeats = isRepeat ? repeats + 1 : 0;
        ahead = isRepeat ? Math.Max(ahead - 1, 0) : 0;
        (distance, last, length) = (offset - last, offset, readLength);
        return repeats >= FewestRepeats;
    }

    public List<FileRange> Predict(long fileSize, long window)
    {
        var readsInFile = distance > 0 ? (fileSize - 1 - last) / Gap : last / Gap;
        var readsInWindow =
            IsDense ? window / Gap : Math.Min(window / Math.Max(length, Chunk.FrameSize), MostSparseReads);
        var wanted = Math.Min(repeats * Growth, readsInWindow);

        // Waiting for a batch of dense reads to be due makes their requests large.
        var batch = IsDense ? Math.Max(Math.Min(IReadPattern.LargestStep / Gap, wanted / 2), 1) : 1;
        var ranges = new List<FileRange>();
        while (ahead + batch <= wanted && ahead < readsInFile)
        {
            var nearest = last + ((ahead + 1) * distance);
            ahead = Math.Min(ahead + batch, readsInFile);
            var farthest = last + (ahead * distance);
            var end = Math.Max(nearest, farthest);
            ranges.Add(new FileRange(Math.Min(nearest, farthest), end + Math.Min(length, fileSize - end)));
        }

        return ranges;
    }

    public void FellShortAt(long offset)
    {
        if (distance != 0)
        {
            ahead = Math.Clamp(((offset - last) / distance) - 1, 0, ahead);
        }
    }
}
