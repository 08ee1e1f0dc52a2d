using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Makes a scratch database out of a checkpoint: its image, and then any deltas on that.</summary>
internal sealed class CheckpointOpener(VolumeSite site, IProgress<VolumeProgress>? progress)
{
    private const int ParallelDeltas = 8;

    private readonly CheckpointStore checkpoints = new(site);

    // Many deltas can rest on one damaged image, which must not be downloaded again for each.
    private readonly Dictionary<CheckpointId, string> damaged = [];

    /// <summary>Opens a checkpoint as it is, in the present format, or for null an empty volume.</summary>
    public async Task<Restored> OpenAsync(Checkpoint? checkpoint, CancellationToken cancellation)
    {
        var chain = await ReadChainAsync(checkpoint, cancellation);
        var restored = await OpenImageAsync(chain.FirstOrDefault(), cancellation);
        try
        {
            await ApplyDeltasAsync(restored.Metadata, chain.Skip(1), cancellation);
            restored.Metadata.Local = restored.Metadata.Local with { Position = checkpoint?.Position ?? default };
            return restored;
        }
        catch
        {
            restored.Dispose();
            throw;
        }
    }

    /// <returns>The image first.</returns>
    private async Task<List<Checkpoint>> ReadChainAsync(Checkpoint? checkpoint, CancellationToken cancellation)
    {
        var chain = new List<Checkpoint>();
        for (var link = checkpoint; link is not null;)
        {
            if (damaged.TryGetValue(link.Id, out var problem))
            {
                throw new DamageException(problem);
            }

            chain.Insert(0, link);
            link = link.Base is { } below ? await checkpoints.ReadManifestAsync(below, cancellation) : null;
        }

        return chain;
    }

    private async Task<Restored> OpenImageAsync(Checkpoint? image, CancellationToken cancellation)
    {
        var scratch = site.Directory.NewScratch();
        try
        {
            var flaw = image is null ? null : await DownloadImageAsync(image, scratch.Path, cancellation);
            var metadata = MetadataStore.Open(scratch.Path, site.Options.Budget, isScratch: true);
            return new Restored(scratch, metadata) { Flaw = flaw };
        }
        catch
        {
            scratch.Dispose();
            throw;
        }
    }

    /// <returns>Its first flaw. Only format 1 is checked, as later images were checked before their upload.</returns>
    private async Task<string?> DownloadImageAsync(Checkpoint image, string path, CancellationToken cancellation)
    {
        using var download = site.Directory.NewScratch();
        await DownloadAsync(image, download.Path, progress, cancellation);
        if (!Schema.IsOlderFormat(download.Path))
        {
            File.Move(download.Path, path);
            return null;
        }

        return ImageCopy.Make(download.Path, path) is [var flaw, ..]
            ? $"{site.Bucket.Describe(Keys.Manifest(image.Id))} is of an image that has {flaw}."
            : null;
    }

    private async Task ApplyDeltasAsync(
        MetadataStore metadata, IEnumerable<Checkpoint> deltas, CancellationToken cancellation)
    {
        var files = deltas.Select(delta => (Delta: delta, Scratch: site.Directory.NewScratch())).ToList();
        try
        {
            var downloads = Pipeline.Map(files, ParallelDeltas, async file =>
            {
                await DownloadAsync(file.Delta, file.Scratch.Path, null, cancellation);
                return file;
            });
            await foreach (var (delta, scratch) in downloads)
            {
                Apply(metadata, delta, scratch.Path);
            }
        }
        finally
        {
            files.ForEach(file => file.Scratch.Dispose());
        }
    }

    private void Apply(MetadataStore metadata, Checkpoint delta, string path)
    {
        // With its position past them, the sets do not go to the outbox.
        metadata.Local = metadata.Local with { Position = delta.Position };
        foreach (var encoded in DeltaFile.Read(path))
        {
            metadata.Apply(encoded);
            if (metadata.UncommittedBytes > Replay.CommitBytes)
            {
                metadata.Commit();
            }
        }

        if (metadata.Tables.LastChange != delta.Position.LastChange)
        {
            throw new DamageException($"{site.Bucket.Describe(Keys.Manifest(delta.Id))} does not follow its base.");
        }

        metadata.Commit();
    }

    private async Task DownloadAsync(
        Checkpoint checkpoint, string path, IProgress<VolumeProgress>? report, CancellationToken cancellation)
    {
        try
        {
            await checkpoints.DownloadAsync(checkpoint, path, report, cancellation);
        }
        catch (DamageException damage) when (checkpoint.Base is null)
        {
            damaged[checkpoint.Id] = damage.Message;
            throw;
        }
    }
}
