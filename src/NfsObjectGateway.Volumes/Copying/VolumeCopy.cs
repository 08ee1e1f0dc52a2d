using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Copying;

/// <param name="Time">The time of the last change that the copy holds.</param>
/// <param name="Damage">The objects that are damaged or missing in the source, and so in the copy.</param>
internal sealed record CopyReport(DateTimeOffset Time, long Files, int Snapshots, IReadOnlyList<string> Damage)
{
    public long SentObjects { get; init; }

    public long SentBytes { get; init; }

    public long DeletedObjects { get; init; }
}

/// <summary>Makes or updates a copy of a volume's present and snapshots. It only reads the source.</summary>
/// <remarks>Until the last step it only adds objects that the last copy does not look at.</remarks>
internal sealed class VolumeCopy(VolumeSite source, VolumeSite target, IProgress<VolumeProgress>? progress)
{
    private const int MostPasses = 50;

    private readonly CopyLog log = new(target);
    private readonly PatientStore store = target.Bucket.Store;

    public static async Task<CopyReport> RunAsync(
        VolumeOptions options,
        VolumeEnvironment environment,
        IObjectStore destination,
        IProgress<VolumeProgress>? progress,
        CancellationToken cancellation)
    {
        using var source = await VolumeSite.OpenAsync(options, environment, write: false, cancellation);
        var there = environment with { Store = destination, Health = new() };
        var target = source with { Environment = there, Bucket = source.Bucket.In(new PatientStore(there, options)) };
        try
        {
            return await new VolumeCopy(source, target, progress).RunAsync(cancellation);
        }
        catch (StoreException refusal) when (refusal.Fault == StoreFault.Unsupported && !options.SingleWriter)
        {
            throw new VolumeException($"{refusal.Message} If it lacks conditional PUT, add --single-writer.", refusal);
        }
    }

    private async Task<CopyReport> RunAsync(CancellationToken cancellation)
    {
        var (present, held) = await BeginAsync(cancellation);
        var sender = new ObjectSender(source, target, held, progress);
        using var state = await SendUntilWholeAsync(present, sender, cancellation);
        var (tables, needs) = (state.Metadata.Tables, ObjectSender.Needs(state.Metadata.Tables));
        var report = new CopyReport(
            state.LastChangeTime.ToDateTime(),
            tables.Counters[Counter.Files],
            tables.History.Snapshots().Count,
            sender.DamageAmong(needs));

        var dataKeys = await SendDataKeysAsync(cancellation);
        await CommitAsync(state, held, cancellation);
        List<string> outdated = [.. held.Keys.Except([.. needs, .. dataKeys]).Where(key => IsOutdated(key, held[key]))];
        await DeleteAsync(outdated, cancellation);
        return report with
        {
            SentObjects = sender.SentObjects,
            SentBytes = sender.SentBytes,
            DeletedObjects = outdated.Count,
        };
    }

    /// <returns>The source's present, and the sizes of the objects that the destination holds.</returns>
    private async Task<(Restored Present, Dictionary<string, long> Held)> BeginAsync(CancellationToken cancellation)
    {
        var present = await new Restorer(source, progress).PresentAsync(cancellation);
        try
        {
            var sources = present.Metadata.Tables.Originals.Sources();
            if (sources.Find(one => $"{store.Location}/".StartsWith($"{one.Location}/", StringComparison.Ordinal))
                is { } around)
            {
                throw new VolumeException(
                    $"{store.Location} lies in {around.Location}, which was imported in place. Copy beside it.");
            }

            await log.BeginAsync(cancellation);
            return (present, await ListAsync(cancellation));
        }
        catch
        {
            present.Dispose();
            throw;
        }
    }

    private async Task<Dictionary<string, long>> ListAsync(CancellationToken cancellation)
    {
        var sizes = new Dictionary<string, long>();
        await foreach (var item in store.ListAsync("", null, cancellation))
        {
            sizes[item.Key] = item.Size;
        }

        return sizes;
    }

    /// <summary>Follows the source until it has sent all that one state of it needs.</summary>
    private async Task<Restored> SendUntilWholeAsync(
        Restored state, ObjectSender sender, CancellationToken cancellation)
    {
        var restorer = new Restorer(source, progress);
        try
        {
            if (state.Metadata.Tables.LastChange == 0)
            {
                throw new VolumeException($"{source.Bucket.Store.Location} is empty. Start its gateway first.");
            }

            for (var pass = 0; pass < MostPasses; pass++)
            {
                if (await sender.SendAsync(state.Metadata.Tables, cancellation) is not [_, ..] missing)
                {
                    return state;
                }

                await restorer.ReplayAsync(state, null, _ => true, cancellation);
                if (state.Break is not null)
                {
                    var later = await restorer.PresentAsync(cancellation);
                    state.Dispose();
                    state = later;
                }

                // Nothing is collected before the log lets go of it.
                missing.FindAll(ObjectSender.Needs(state.Metadata.Tables).Contains).ForEach(sender.NoteLost);
            }

            throw new VolumeException(
                "The volume collects its data faster than this can copy it. Give its gateway a longer --history.");
        }
        catch
        {
            state.Dispose();
            throw;
        }
    }

    private async Task<List<string>> SendDataKeysAsync(CancellationToken cancellation)
    {
        var keys = new List<string>();
        await foreach (var item in source.Bucket.Store.ListAsync(Keys.DataKeys, null, cancellation))
        {
            if (await source.Bucket.Store.GetAsync(item.Key, cancellation) is { } wrapped)
            {
                await store.PutAsync(item.Key, wrapped, cancellation, WhenFull.GiveUp);
                keys.Add(item.Key);
            }
        }

        // The older ones are deleted on the strength of these.
        return keys.Count > 0 || !source.Bucket.Marker.IsEncrypted
            ? keys
            : throw new VolumeException("The volume's key has just been rotated. Copy again, with the new key.");
    }

    private async Task CommitAsync(Restored state, Dictionary<string, long> held, CancellationToken cancellation)
    {
        var (metadata, theirs) = (state.Metadata, state.Metadata.Local.Position);
        metadata.RemoveHistory(log.Fence);
        metadata.Commit();
        using var scratch = source.Directory.NewScratch();
        ImageCopy.Make(metadata.Path, scratch.Path);

        // A restore begins with the highest id. With the source's chain, no replay leads here from the last copy.
        var epoch = held.Keys.Select(key => Keys.ParseCheckpoint(key)?.Epoch ?? 0).Append(theirs.Epoch).Max() + 1;
        var position = theirs with { Sequence = log.Fence, Epoch = epoch, Writer = log.Writer, Bytes = 0 };
        var ids = new EpochCounter(epoch, log.Writer);
        var image = await new CheckpointStore(target).UploadAsync(
            new Checkpoint(new(ids.Next()), position, state.LastChangeTime, 0, 0, IsRollBack: false),
            scratch.Path,
            WhenFull.GiveUp,
            cancellation);

        await DeleteAsync([.. held.Keys.Where(Keys.IsCatalog)], cancellation);
        await log.CommitAsync(image, cancellation);

        // A first copy gets this last, so that no gateway takes half of one for an empty volume.
        await store.PutAsync(Keys.Volume, target.Bucket.Marker.Encode(), cancellation, WhenFull.GiveUp);
        await new CatalogStore(target)
            .TryWriteAsync(Keys.Catalog(ids.Next()), metadata.Tables.History.Snapshots(), cancellation);
    }

    private bool IsOutdated(string key, long size) => Keys.ParseChunk(key) is not null
        || Keys.ParseCheckpoint(key) is not null
        || Keys.ParseDataKey(key) is not null
        || log.IsOutdated(key, size);

    private Task DeleteAsync(List<string> keys, CancellationToken cancellation) =>
        keys.Count == 0 ? Task.CompletedTask : store.DeleteAsync(keys, cancellation);
}
