using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Copying;

/// <summary>Verifies the chunks and snapshots that a state needs and a copy lacks, and sends them over.</summary>
/// <param name="held">The sizes of the copy's objects. What is sent is added.</param>
internal sealed class ObjectSender(
    VolumeSite source, VolumeSite target, Dictionary<string, long> held, IProgress<VolumeProgress>? progress)
{
    // What is wrong with each object that could not be sent whole.
    private readonly SortedDictionary<string, string> damaged = new(StringComparer.Ordinal);

    public long SentObjects { get; private set; }

    public long SentBytes { get; private set; }

    /// <summary>The keys of all chunks, parts and manifests that a state needs.</summary>
    public static HashSet<string> Needs(Tables tables) =>
    [
        .. ChunksOf(tables).Select(Keys.Chunk),
        .. CheckpointsOf(tables).SelectMany(checkpoint => checkpoint.ObjectKeys),
    ];

    public List<string> DamageAmong(HashSet<string> keys) =>
        [.. damaged.Where(item => keys.Contains(item.Key)).Select(item => $"{item.Key} {item.Value}.")];

    /// <summary>Gives up on an object that the source still names, but lacks.</summary>
    public void NoteLost(string key) => damaged[key] = "is missing";

    /// <returns>The objects that the source lacks. Its gateway may have collected them meanwhile.</returns>
    public async Task<List<string>> SendAsync(Tables tables, CancellationToken cancellation)
    {
        var checkpoints = CheckpointsOf(tables);
        bool Lacks(ChunkId id) => held.GetValueOrDefault(Keys.Chunk(id)) != tables.Chunks.Get(id).StoredLength;

        // The newest chunks go first, as they are the likeliest to be replaced soon.
        var keys = ChunksOf(tables).Where(Lacks).Select(Keys.Chunk).Reverse()
            .Concat(checkpoints.SelectMany(one => one.ObjectKeys.Skip(1)).Where(part => !held.ContainsKey(part)))
            .Where(key => !damaged.ContainsKey(key))
            .ToList();
        var missing = await SendAllAsync(keys, tables, cancellation);
        foreach (var checkpoint in checkpoints.Where(one => !held.ContainsKey(Keys.Manifest(one.Id))))
        {
            await new CheckpointStore(target).WriteManifestAsync(checkpoint with { IsRollBack = true }, cancellation);
            held[Keys.Manifest(checkpoint.Id)] = 0;
        }

        return missing;
    }

    private static List<ChunkId> ChunksOf(Tables tables) =>
        [.. tables.Chunks.All().Where(tables.Chunks.IsNeeded).Select(chunk => chunk.Id)];

    private static List<Checkpoint> CheckpointsOf(Tables tables) =>
        new CheckpointChains(tables).OfSnapshots(tables.History.Snapshots());

    private async Task<List<string>> SendAllAsync(List<string> keys, Tables tables, CancellationToken cancellation)
    {
        var outcomes = Pipeline.Map(keys, source.Options.Budget.Uploads, key => Keys.ParseChunk(key) is { } id
            ? SendChunkAsync(tables.Chunks.Get(id), cancellation)
            : SendPartAsync(key, cancellation));
        var (missing, done) = (new List<string>(), 0);
        await foreach (var outcome in outcomes)
        {
            if (outcome.Sent is { } bytes)
            {
                held[outcome.Key] = bytes;
                SentObjects++;
                SentBytes += bytes;
            }

            if (outcome.Problem is { } problem)
            {
                damaged[outcome.Key] = problem;
            }
            else if (outcome.Sent is null)
            {
                missing.Add(outcome.Key);
            }

            progress?.Report(new VolumeProgress("Copying objects", ++done, keys.Count));
        }

        return missing;
    }

    private async Task<Outcome> SendChunkAsync(Chunk chunk, CancellationToken cancellation)
    {
        var key = Keys.Chunk(chunk.Id);
        bool IsSound(byte[] bytes) =>
            bytes.Length == chunk.StoredLength && !ChunkSeals.Verify(source.Bucket, chunk, bytes).Contains(false);

        var (stored, isSound) = await FetchAsync(key, IsSound, cancellation);
        if (stored is null)
        {
            return new(key);
        }

        // Its sound frames are worth having. With a wrong size it is sent again next time, when it may be mended.
        stored = isSound || stored.Length != chunk.StoredLength ? stored : [.. stored, 0];
        await target.Bucket.Store.PutAsync(key, stored, cancellation, WhenFull.GiveUp);
        return new(key, stored.Length, isSound ? null : "is damaged");
    }

    private async Task<Outcome> SendPartAsync(string key, CancellationToken cancellation)
    {
        var (stored, isSound) = await FetchAsync(key, bytes => IsSoundPart(key, bytes), cancellation);
        if (!isSound)
        {
            return new(key, Problem: stored is null ? null : "is damaged");
        }

        await target.Bucket.Store.PutAsync(key, stored, cancellation, WhenFull.GiveUp);
        return new(key, stored!.Length);
    }

    // A second attempt tells damage on the way from damage in the bucket.
    private async Task<(byte[]? Stored, bool IsSound)> FetchAsync(
        string key, Func<byte[], bool> verify, CancellationToken cancellation)
    {
        for (var attempt = 1; ; attempt++)
        {
            var stored = await source.Bucket.Store.GetAsync(key, cancellation);
            var isSound = stored is not null && verify(stored);
            if (stored is null || isSound || attempt == 2)
            {
                return (stored, isSound);
            }
        }
    }

    private bool IsSoundPart(string key, byte[] stored)
    {
        try
        {
            source.Bucket.Unwrap(key, ObjectKind.CheckpointPart, stored.ToArray());
            return true;
        }
        catch (DamageException)
        {
            return false;
        }
    }

    /// <summary>With neither a size nor a problem, the source has no such object.</summary>
    private sealed record Outcome(string Key, long? Sent = null, string? Problem = null);
}
