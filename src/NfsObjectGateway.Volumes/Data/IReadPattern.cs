namespace NfsObjectGateway.Volumes.Data;

/// <summary>The bytes of a file from <paramref name="Start"/> up to, but without, <paramref name="End"/>.</summary>
internal readonly record struct FileRange(long Start, long End);

/// <summary>Reads of a file that follow one another, from which the next ones can be told.</summary>
internal interface IReadPattern
{
    /// <summary>The largest range that is worth a request of its own.</summary>
    const int LargestStep = 4 << 20;

    /// <summary>Gives what to fetch now, nearest first, and takes it as fetched.</summary>
    /// <param name="window">The most that may be fetched and not read yet.</param>
    List<FileRange> Predict(long fileSize, long window);

    /// <summary>Notes that what was predicted has not been fetched from this offset on.</summary>
    void FellShortAt(long offset);
}
