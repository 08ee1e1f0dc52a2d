using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Brings a database forward through the log.</summary>
internal sealed class Replay(VolumeSite site, MetadataStore metadata, VolumeLock? gate = null)
{
    public const long CommitBytes = 4 << 20;

    // A set of a few bytes can delete a thousand extents.
    private const int CommitRows = 64 << 10;

    // In a large volume each set changes a page of its own, which stays in memory until the commit.
    private readonly int commitSets = 8 * site.Options.Tuning.SetsInCommit;

    // A database that no volume has opened yet is shared with nobody.
    private readonly VolumeLock gate = gate ?? new(new Lifetime(site.Environment.Time));
    private readonly LogStore log = new(site.Bucket);

    // A restart finds in the log some of what its outbox still holds.
    private readonly Dictionary<long, byte[]> outbox =
        metadata.ReadOutbox().ToDictionary(encoded => encoded.Set.Number, encoded => encoded.Bytes);

    /// <summary>Sees each new change set, and ends the replay before one that it does not accept.</summary>
    public Func<ChangeSet, bool> Accept { get; init; } = _ => true;

    public IProgress<VolumeProgress>? Progress { get; init; }

    /// <summary>Whether a full disk is waited out. Otherwise it is an error.</summary>
    public bool WaitsForRoom { get; init; }

    /// <summary>The last object that was applied whole.</summary>
    public LogObject? Last { get; private set; }

    /// <exception cref="DamageException">The log does not continue this database.</exception>
    public async Task ToAsync(long head, CancellationToken cancellation)
    {
        var start = metadata.Local.Position.Sequence;
        await foreach (var next in log.ReadAsync(start, head, cancellation))
        {
            if (!await ApplyAsync(next, cancellation))
            {
                break;
            }

            var holdsManyPages = metadata.UncommittedSets > commitSets || metadata.UncommittedRows > CommitRows;
            if (metadata.UncommittedBytes > CommitBytes || (holdsManyPages && !metadata.IsScratch))
            {
                await CommitAsync(cancellation);
            }

            // Every start reads back its own fence, which is not worth a report.
            if (head - start > 1)
            {
                Progress?.Report(new("Replaying the log", metadata.Local.Position.Sequence - start, head - start));
            }
        }

        await CommitAsync(cancellation);
    }

    /// <summary>Applies the object in the slot after the database's position.</summary>
    /// <returns>False if one of its sets was not accepted.</returns>
    public async Task<bool> ApplyAsync(LogObject next, CancellationToken cancellation)
    {
        var position = metadata.Local.Position;
        var sequence = position.Sequence + 1;
        var overtakesOutbox = metadata.Tables.LastChange > position.LastChange
            && !metadata.Local.Writers.Contains(next.Writer);
        if (!next.Follows(position) || overtakesOutbox)
        {
            throw log.Gap(sequence, "does not follow from what came before it");
        }

        foreach (var bytes in next.Sets)
        {
            var set = ChangeCodec.Decode(bytes);
            if (set.Number <= metadata.Tables.LastChange)
            {
                var isSame = outbox.TryGetValue(set.Number, out var own)
                    ? bytes.AsSpan().SequenceEqual(own)
                    : metadata.Local.UnsoundFrom != 0;
                if (!isSame)
                {
                    throw log.Gap(sequence, $"holds another change set {set.Number}");
                }
            }
            else if (Accept(set))
            {
                await ApplyAsync(new EncodedSet(set, bytes), cancellation);
            }
            else
            {
                return false;
            }
        }

        using (gate.Enter())
        {
            metadata.Local = metadata.Local with { Position = next.Advance(position) };
            if (next.IsFence)
            {
                metadata.AddFence(sequence);
            }
        }

        Last = next;
        return true;
    }

    public async Task CommitAsync(CancellationToken cancellation)
    {
        for (var attempt = 0; TryCommit() is { } failure; attempt++)
        {
            if (!WaitsForRoom)
            {
                throw failure;
            }

            if (attempt == 0)
            {
                site.Environment.Logger.DiskFailing(failure.Message);
            }

            await Task.Delay(TimeSpan.FromSeconds(1), site.Environment.Time, cancellation);
        }
    }

    private MetadataException? TryCommit()
    {
        using (gate.Enter())
        {
            var failure = metadata.TryCommit(gate.Side);
            if (failure is null && metadata.WalPages > site.Options.Tuning.WalPages)
            {
                metadata.RestartWal();
            }

            return failure;
        }
    }

    private async ValueTask ApplyAsync(EncodedSet encoded, CancellationToken cancellation)
    {
        if (encoded.Set.Changes is not [RollBack rollBack])
        {
            using (gate.Enter())
            {
                metadata.Apply(encoded);
            }

            return;
        }

        using var image = site.Directory.NewScratch();
        await new CheckpointStore(site).DownloadAsync(rollBack.Image, image.Path, Progress, cancellation);
        using (gate.Enter())
        {
            metadata.ApplyRollBack(encoded, image.Path);
        }
    }
}
