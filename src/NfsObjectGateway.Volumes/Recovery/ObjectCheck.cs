using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>An object that is missing or damaged.</summary>
/// <param name="IsSound">For a chunk, which of its frames can still be read.</param>
internal sealed record ObjectFault(string Key, string Problem, bool[]? IsSound = null)
{
    /// <summary>What the fault means to a volume in the given state: nothing, if it has let go of the object.</summary>
    public IEnumerable<Finding> Findings(Tables tables)
    {
        if (Keys.ParseChunk(Key) is not { } chunk)
        {
            var isWanted = Keys.ParseCheckpoint(Key) is { } id
                ? tables.History.FindCheckpoint(id) is not null
                : Keys.ParseLog(Key) > tables.Counters[Counter.LogCondemned];
            return isWanted ? [new Finding(null, Problem)] : [];
        }

        var files = tables.Extents.Using(chunk, int.MaxValue).Where(user => Harms(user.Extent)).ToList();
        if (files.Count > 0)
        {
            return files.Select(user => new Finding(user.Inode, $"has data in {Key}, which {Problem}"));
        }

        var problem = $"{Key} {Problem}. No present file needs that data, but the history or a snapshot may.";
        return tables.Chunks.Find(chunk) is null ? [] : [new Finding(null, problem)];
    }

    private bool Harms(Extent extent) => IsSound is null
        || IsSound.AsSpan((extent.ChunkOffset / Chunk.FrameSize)..Chunk.FramesIn(extent.ChunkOffset + extent.Length))
            .Contains(false);
}

/// <summary>Looks for every object that the metadata names, and perhaps reads it.</summary>
internal sealed class ObjectCheck(
    VolumeSite site, MetadataStore metadata, bool readData, IProgress<VolumeProgress>? progress)
{
    private const int ParallelReads = 8;
    private const string IsArchived = "is archived, and cannot be read until it is restored";

    private readonly Tables tables = metadata.Tables;
    private readonly BufferPool buffers = new(site.Options.Budget.PooledBytes);
    private readonly HashSet<string> inArchiveClass = [];

    public long Chunks { get; private set; }

    public async Task<List<ObjectFault>> RunAsync(CancellationToken cancellation)
    {
        var faults = new List<ObjectFault>();
        async Task CheckAllAsync<T>(string step, List<T> items, Func<T, Task<ObjectFault?>> check)
        {
            var done = 0;
            await foreach (var fault in Pipeline.Map(items, ParallelReads, check))
            {
                faults.AddRange(fault is null ? [] : [fault]);
                progress?.Report(new VolumeProgress(step, ++done, items.Count));
            }
        }

        var present = new HashSet<string>();
        var sizes = new Dictionary<ChunkId, long>();
        await foreach (var item in site.Bucket.Store.ListAsync("", null, cancellation))
        {
            if (item.InArchiveClass)
            {
                inArchiveClass.Add(item.Key);
            }

            if (Keys.ParseChunk(item.Key) is { } chunk)
            {
                sizes[chunk] = item.Size;
            }
            else
            {
                present.Add(item.Key);
            }
        }

        var chunks = ChunkIds();
        Chunks = chunks.Count;
        await CheckAllAsync("Checking the history", HistoryObjects(), item => CheckAsync(item, present, cancellation));
        await CheckAllAsync(
            readData ? "Reading the chunks" : "Looking for the chunks",
            chunks,
            id => CheckAsync(tables.Chunks.Get(id), sizes.TryGetValue(id, out var size) ? size : null, cancellation));
        return faults;
    }

    private List<ChunkId> ChunkIds()
    {
        var ids = new List<ChunkId>();
        while (tables.Chunks.All(ids.LastOrDefault(), 1000) is [_, ..] page)
        {
            ids.AddRange(page.Select(chunk => chunk.Id));
        }

        return ids;
    }

    private List<(string Key, ObjectKind Kind)> HistoryObjects()
    {
        var objects = tables.History.Checkpoints()
            .SelectMany(row => row.Checkpoint.ObjectKeys.Select(
                (key, index) => (key, index == 0 ? ObjectKind.Manifest : ObjectKind.CheckpointPart)))
            .ToList();

        // No restore reads the part of the log that a resumption has made good.
        var passedOver = tables.Records.Resumptions().ConvertAll(resumption => (
            First: resumption.UnsoundFrom,
            Last: tables.History.FindCheckpoint(resumption.Checkpoint)?.Position.Sequence));
        for (var sequence = metadata.Local.Position.Sequence;
            sequence > tables.Counters[Counter.LogCondemned];
            sequence--)
        {
            if (!passedOver.Exists(range => range.First <= sequence && sequence <= range.Last))
            {
                objects.Add((Keys.Log(sequence), ObjectKind.Log));
            }
        }

        return objects;
    }

    private async Task<ObjectFault?> CheckAsync(
        (string Key, ObjectKind Kind) item, HashSet<string> present, CancellationToken cancellation)
    {
        try
        {
            if (readData || !present.Contains(item.Key) || inArchiveClass.Contains(item.Key))
            {
                await site.Bucket.ReadAsync(item.Key, item.Kind, cancellation);
            }

            return null;
        }
        catch (DamageException damage)
        {
            return new ObjectFault(item.Key, damage.Message);
        }
        catch (StoreException failure) when (failure.Fault == StoreFault.Archived)
        {
            return new ObjectFault(item.Key, $"{item.Key} {IsArchived}");
        }
    }

    private async Task<ObjectFault?> CheckAsync(Chunk chunk, long? size, CancellationToken cancellation)
    {
        var key = Keys.Chunk(chunk.Id);
        if (size is null)
        {
            return new ObjectFault(key, "is missing");
        }

        try
        {
            if (readData || size != chunk.StoredLength)
            {
                return await CheckFramesAsync(chunk, key, cancellation);
            }

            if (inArchiveClass.Contains(key))
            {
                // It keeps that class while a restored copy can be read, so only a read can tell.
                await site.Bucket.Store.ReadAsync(key, 0, new byte[1], cancellation);
            }

            return null;
        }
        catch (StoreException failure) when (failure.Fault == StoreFault.Archived)
        {
            return new ObjectFault(key, IsArchived);
        }
    }

    private async Task<ObjectFault?> CheckFramesAsync(Chunk chunk, string key, CancellationToken cancellation)
    {
        using var frames =
            await new FrameSource(site, buffers, null).FetchAsync(chunk, 0, chunk.FrameEnds.Length, cancellation);
        var isSound = frames.IsSound;
        var damaged = isSound.Count(sound => !sound);
        return damaged == 0
            ? null
            : new ObjectFault(key, $"is damaged in {damaged} of {isSound.Length} frames", isSound);
    }
}
