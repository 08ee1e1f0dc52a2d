using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Metadata that was rebuilt from the bucket, in a scratch file that goes when this is disposed.</summary>
internal sealed class Restored(ScratchDatabase scratch, MetadataStore metadata) : IDisposable
{
    public ScratchDatabase Scratch => scratch;

    public MetadataStore Metadata => metadata;

    public void Dispose()
    {
        metadata.Dispose();
        scratch.Dispose();
    }
}

/// <summary>Rebuilds the metadata from the bucket alone. It only reads, and is safe beside a live gateway.</summary>
internal sealed class Restorer(VolumeSite site, IProgress<VolumeProgress>? progress)
{
    private readonly CheckpointStore checkpoints = new(site);
    private readonly LogStore log = new(site.Bucket);

    /// <summary>Why checkpoints had to be passed over.</summary>
    public List<string> Damage { get; } = [];

    /// <summary>Rebuilds the newest state, from the newest checkpoint that is whole and named by the log.</summary>
    public async Task<Restored> PresentAsync(CancellationToken cancellation)
    {
        var candidates = await checkpoints.ListAsync(cancellation);
        while (true)
        {
            var unreadable = new List<Unreadable>();
            try
            {
                // One that the present does not name was being collected, or is a fenced gateway's leftover.
                var restored = await FromAnyAsync(candidates, unreadable, cancellation);
                Report(unreadable.Where(item => restored.Metadata.Tables.History.FindCheckpoint(item.Id) is not null));
                return restored;
            }
            catch (DamageException)
            {
                // A live gateway may have collected what this was reading. Then it has newer checkpoints.
                var now = await checkpoints.ListAsync(cancellation);
                if (now.SequenceEqual(candidates))
                {
                    Report(unreadable);
                    throw;
                }

                candidates = now;
            }
        }
    }

    /// <summary>Opens a checkpoint as it is, or for null an empty volume.</summary>
    public async Task<Restored> OpenAsync(Checkpoint? checkpoint, CancellationToken cancellation)
    {
        var scratch = site.Directory.NewScratch();
        try
        {
            if (checkpoint is not null)
            {
                await checkpoints.DownloadAsync(checkpoint, scratch.Path, progress, cancellation);
            }

            var metadata = MetadataStore.Open(scratch.Path, site.Options.Budget, isScratch: true);
            metadata.Local = metadata.Local with { Position = checkpoint?.Position ?? default };
            return new Restored(scratch, metadata);
        }
        catch
        {
            scratch.Dispose();
            throw;
        }
    }

    /// <summary>Replays the log into a restored database, which is disposed if that fails.</summary>
    public async Task ReplayAsync(
        Restored restored, long head, Func<ChangeSet, bool> accept, CancellationToken cancellation)
    {
        try
        {
            await new Replay(site, restored.Metadata) { Accept = accept, Progress = progress }
                .ToAsync(head, cancellation);
        }
        catch
        {
            restored.Dispose();
            throw;
        }
    }

    private async Task<Restored> FromAnyAsync(
        List<CheckpointId> candidates, List<Unreadable> unreadable, CancellationToken cancellation)
    {
        foreach (var id in candidates)
        {
            if (await TryOpenAsync(id, unreadable, cancellation) is not { } restored)
            {
                continue;
            }

            var isNamed = false;
            await ReplayToHeadAsync(
                restored,
                set => isNamed |= set.Changes.Any(change => change is PutCheckpoint put && put.Checkpoint.Id == id),
                cancellation);
            if (isNamed)
            {
                return restored;
            }

            restored.Dispose();
        }

        var fromStart = await OpenAsync(null, cancellation);
        await ReplayToHeadAsync(fromStart, _ => { }, cancellation);
        return fromStart;
    }

    private async Task<Restored?> TryOpenAsync(
        CheckpointId id, List<Unreadable> unreadable, CancellationToken cancellation)
    {
        try
        {
            var checkpoint = await checkpoints.ReadManifestAsync(id, cancellation);
            return checkpoint.IsRollBack ? null : await OpenAsync(checkpoint, cancellation);
        }
        catch (Exception error) when (error is DamageException or MetadataException { Fault: MetadataFault.Damage })
        {
            unreadable.Add(new Unreadable(id, error.Message));
            return null;
        }
    }

    private void Report(IEnumerable<Unreadable> damaged)
    {
        foreach (var (_, problem) in damaged)
        {
            site.Environment.Logger.CheckpointDamaged(problem);
            Damage.Add(problem);
        }
    }

    private async Task ReplayToHeadAsync(Restored restored, Action<ChangeSet> observe, CancellationToken cancellation)
    {
        var start = restored.Metadata.Local.Position.Sequence;
        long head;
        try
        {
            head = await log.FindHeadAsync(start, cancellation);
        }
        catch
        {
            restored.Dispose();
            throw;
        }

        await ReplayAsync(
            restored,
            head,
            set =>
            {
                observe(set);
                return true;
            },
            cancellation);
    }

    private readonly record struct Unreadable(CheckpointId Id, string Problem);
}
