using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Rebuilds the metadata from the bucket alone. It only reads, and is safe beside a live gateway.</summary>
internal sealed class Restorer(VolumeSite site, IProgress<VolumeProgress>? progress)
{
    private readonly CheckpointStore checkpoints = new(site);
    private readonly LogStore log = new(site.Bucket);

    public CheckpointOpener Opener { get; } = new(site, progress);

    /// <summary>The checkpoints that had to be passed over.</summary>
    public List<UnusableCheckpoint> Damage { get; } = [];

    /// <summary>Rebuilds the newest state, from the newest checkpoint that is whole and named by the log.</summary>
    /// <exception cref="DamageException">The log is damaged. An older state is never given instead.</exception>
    public async Task<Restored> PresentAsync(CancellationToken cancellation)
    {
        var restored = await UpToDamageAsync(cancellation);
        if (restored.Break is not { } damage)
        {
            return restored;
        }

        restored.Dispose();
        throw damage;
    }

    /// <summary>Rebuilds the newest state that can be reached, which is the present unless it has a break.</summary>
    public async Task<Restored> UpToDamageAsync(CancellationToken cancellation)
    {
        var candidates = await checkpoints.ListAsync(cancellation);
        while (true)
        {
            var unusable = new List<UnusableCheckpoint>();
            var restored = await FromBestAsync(candidates, unusable, cancellation);
            try
            {
                // A live gateway may have collected what this was reading. Then it has newer checkpoints.
                var now = restored.Break is null ? candidates : await checkpoints.ListAsync(cancellation);
                if (now.SequenceEqual(candidates))
                {
                    Report(unusable, restored);
                    return restored;
                }

                candidates = now;
                restored.Dispose();
            }
            catch
            {
                restored.Dispose();
                throw;
            }
        }
    }

    /// <summary>Replays the log as far as it is whole. If anything else fails, the database is disposed.</summary>
    /// <param name="upTo">Null for the head of the log.</param>
    public async Task ReplayAsync(
        Restored restored, long? upTo, Func<ChangeSet, bool> accept, CancellationToken cancellation)
    {
        try
        {
            try
            {
                var head = upTo ?? await log.FindHeadAsync(restored.Metadata.Local.Position.Sequence, cancellation);
                await new Replay(site, restored.Metadata) { Accept = accept, Progress = progress }
                    .ToAsync(head, cancellation);
            }
            catch (DamageException damage)
            {
                restored.Break = damage;
                restored.Metadata.Commit();
            }
        }
        catch
        {
            restored.Dispose();
            throw;
        }
    }

    private static (bool, long, bool) Merit(Restored restored) =>
        (restored.Break is null, restored.Metadata.Local.Position.Sequence, restored.Flaw is null);

    private async Task<Restored> FromBestAsync(
        List<CheckpointId> candidates, List<UnusableCheckpoint> unusable, CancellationToken cancellation)
    {
        Restored? best = null;
        try
        {
            foreach (var id in candidates)
            {
                best = Better(best, await TryFromAsync(id, SoundUpTo(best), unusable, cancellation));
                if (best is { Break: null, Flaw: null })
                {
                    return best;
                }
            }

            return SoundUpTo(best) > 0 ? best! : Better(best, await FromAsync(null, cancellation))!;
        }
        catch
        {
            best?.Dispose();
            throw;
        }
    }

    // A start before this would only run into the same damage.
    private static long SoundUpTo(Restored? best) => best is { Flaw: null } ? best.Metadata.Local.Position.Sequence : 0;

    /// <summary>Keeps the better of two, and disposes the other.</summary>
    private static Restored? Better(Restored? first, Restored? second)
    {
        if (first is null || second is null)
        {
            return first ?? second;
        }

        var isSecondBetter = Merit(second).CompareTo(Merit(first)) > 0;
        (isSecondBetter ? first : second).Dispose();
        return isSecondBetter ? second : first;
    }

    private async Task<Restored?> TryFromAsync(
        CheckpointId id, long earliest, List<UnusableCheckpoint> unusable, CancellationToken cancellation)
    {
        Checkpoint? checkpoint = null;
        try
        {
            checkpoint = await checkpoints.ReadManifestAsync(id, cancellation);
            if (checkpoint.IsRollBack || checkpoint.Position.Sequence < earliest)
            {
                return null;
            }

            var restored = await FromAsync(checkpoint, cancellation);
            if (restored?.Flaw is { } flaw)
            {
                unusable.Add(new UnusableCheckpoint(id, checkpoint.Position.Sequence, flaw));
            }

            return restored;
        }
        catch (Exception error) when (error is DamageException or MetadataException { Fault: MetadataFault.Damage })
        {
            unusable.Add(new UnusableCheckpoint(id, checkpoint?.Position.Sequence ?? 0, error.Message));
            return null;
        }
    }

    /// <returns>Null if the log does not name the checkpoint.</returns>
    private async Task<Restored?> FromAsync(Checkpoint? checkpoint, CancellationToken cancellation)
    {
        var restored = await Opener.OpenAsync(checkpoint, cancellation);
        await ReplayAsync(restored, null, _ => true, cancellation);

        // A checkpoint that lies beyond the end of the log has outlived the record that named it.
        if (checkpoint is null
            || restored.Break is ShortenedLogException
            || restored.Metadata.Tables.History.FindCheckpoint(checkpoint.Id) is not null)
        {
            return restored;
        }

        restored.Dispose();
        return null;
    }

    private void Report(List<UnusableCheckpoint> unusable, Restored restored)
    {
        var position = restored.Metadata.Local.Position;
        var named = restored.Metadata.Tables.History.Checkpoints().ConvertAll(row => row.Checkpoint.Id);
        foreach (var checkpoint in unusable)
        {
            // A fenced gateway's last checkpoint is swept, and so is one that has expired.
            var isLeftover = checkpoint.Id.Epoch < position.Epoch || named.Exists(id => id.Value > checkpoint.Id.Value);
            if (restored.Break is not null || named.Contains(checkpoint.Id))
            {
                Report(checkpoint);
            }
            else if (!isLeftover)
            {
                var problem = $"{checkpoint.Problem} The log does not name that checkpoint, so the end of the log may "
                    + "be lost too, with the newest changes.";
                Report(checkpoint with { Problem = problem });
                restored.Break ??= checkpoint.Sequence > position.Sequence ? log.Shortened(checkpoint.Sequence) : null;
            }
        }
    }

    private void Report(UnusableCheckpoint checkpoint)
    {
        site.Environment.Logger.CheckpointDamaged(checkpoint.Problem);
        Damage.Add(checkpoint);
    }
}

/// <param name="Sequence">Where it lies in the log, or zero if its manifest is unreadable too.</param>
internal sealed record UnusableCheckpoint(CheckpointId Id, long Sequence, string Problem);
