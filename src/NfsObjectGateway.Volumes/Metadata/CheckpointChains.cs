using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Which of a volume's checkpoints rest on which.</summary>
internal sealed class CheckpointChains
{
    private readonly Dictionary<CheckpointId, Checkpoint> byId;

    public CheckpointChains(Tables tables)
    {
        var all = tables.History.Checkpoints().ConvertAll(row => row.Checkpoint);
        byId = all.ToDictionary(checkpoint => checkpoint.Id);
        Starts = all.FindAll(checkpoint => checkpoint.StartsRestore(tables.Counters[Counter.LogCondemned]));
        Newest = Starts.LastOrDefault();
        Fallback = Starts.FindLast(checkpoint => ImageOf(checkpoint) != ImageOf(Newest!));
    }

    /// <summary>Those from which the log can be replayed, oldest first.</summary>
    public List<Checkpoint> Starts { get; }

    public Checkpoint? Newest { get; }

    /// <summary>The newest that shares no object with <see cref="Newest"/>, so that no damage can cost both.</summary>
    public Checkpoint? Fallback { get; }

    /// <summary>All that it takes to open a checkpoint: itself first, and last the image.</summary>
    public IEnumerable<Checkpoint> Chain(CheckpointId id)
    {
        for (CheckpointId? next = id; next is not null && byId.TryGetValue(next.Value, out var link); next = link.Base)
        {
            yield return link;
        }
    }

    /// <summary>All that it takes to open every snapshot.</summary>
    public List<Checkpoint> OfSnapshots(IEnumerable<Snapshot> snapshots) =>
        [.. snapshots.SelectMany(snapshot => Chain(snapshot.Checkpoint)).Distinct()];

    public Checkpoint ImageOf(Checkpoint checkpoint) => Chain(checkpoint.Id).Last();

    public long BytesOf(Checkpoint checkpoint) => Chain(checkpoint.Id).Sum(link => link.StoredBytes);
}
