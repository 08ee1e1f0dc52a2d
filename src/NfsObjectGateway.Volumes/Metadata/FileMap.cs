namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Where the bytes are that clients see: a file's extents, with its splices on top.</summary>
internal readonly struct FileMap(ExtentTable extents, SpliceTable splices)
{
    /// <summary>Gives, in order, the extents that overlap a range. The first and last may reach beyond it.</summary>
    public List<Extent> Overlapping(InodeId inode, long start, long end, int most = int.MaxValue) =>
        splices.IsEmpty ? extents.Overlapping(inode, start, end, most) : Spliced(inode, start, end, most);

    /// <summary>Gives the extents that overlap a short range, cut to it.</summary>
    public List<Extent> Within(InodeId inode, long start, long end) =>
        Overlapping(inode, start, end).ConvertAll(extent => extent.Clip(start, end));

    private List<Extent> Spliced(InodeId inode, long start, long end, int most)
    {
        var found = new List<Extent>();
        while (start < end && found.Count < most)
        {
            var part = FirstPart(inode, start, end);
            if (!part.IsHole)
            {
                var shown = extents.Overlapping(part.Source, part.SourceStart, part.SourceEnd, most - found.Count);
                found.AddRange(shown.Select(part.Place));
            }

            start = part.End;
        }

        return found;
    }

    /// <summary>The first part of a range that has one source. Outside its splices a file is its own.</summary>
    private Splice FirstPart(InodeId inode, long start, long end)
    {
        if (splices.Overlapping(inode, start, end, most: 1) is not [var splice])
        {
            return new Splice(inode, start, end, Source: inode);
        }

        return splice.Start > start
            ? new Splice(inode, start, splice.Start, Source: inode)
            : splice with { Start = start, End = Math.Min(splice.End, end) };
    }
}
