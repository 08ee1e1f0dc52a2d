using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Extents that are gathered to be moved into one new chunk.</summary>
internal sealed class ExtentBatch(Tuning tuning)
{
    public long Bytes { get; private set; }

    public List<FileExtent> Extents { get; } = [];

    /// <summary>An empty batch takes anything, so what is offered at once must fit in a chunk.</summary>
    public bool HasRoomFor(List<FileExtent> more) => Extents.Count == 0
        || (Extents.Count + more.Count <= tuning.ExtentsInMove && Bytes + BytesOf(more) <= tuning.ChunkSize);

    public void Add(List<FileExtent> more)
    {
        Extents.AddRange(more);
        Bytes += BytesOf(more);
    }

    private static long BytesOf(List<FileExtent> extents) => extents.Sum(user => (long)user.Extent.Length);
}
