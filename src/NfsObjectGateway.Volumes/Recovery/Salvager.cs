using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>What a salvage would keep and lose.</summary>
/// <param name="Damage">Why the volume needs one.</param>
/// <param name="UsesDisk">Whether the data directory holds more than the bucket can give.</param>
/// <param name="KeptUntil">The time of the last change that is kept.</param>
/// <param name="UnreadableObjects">The log objects after that which are damaged or missing.</param>
/// <param name="LostChanges">The changes after those, which can be read but build on them.</param>
internal sealed record SalvagePlan(
    string Damage, bool UsesDisk, DateTimeOffset KeptUntil, long UnreadableObjects, long LostChanges)
{
    /// <summary>
    /// Whether the log ends before something that is known to have been written, and is not on the disk.
    /// </summary>
    public bool IsEndLost { get; init; }

    /// <summary>The time of the last of the lost changes that can be read.</summary>
    public DateTimeOffset? LostUntil { get; init; }

    public bool Loses => UnreadableObjects + LostChanges > 0 || IsEndLost;

    public string DescribeLoss()
    {
        var readable =
            LostUntil is { } last ? $", and {LostChanges} changes after them, up to {PastPoint.Format(last)}" : "";
        var objects =
            IsEndLost ? "the missing end of the log" : $"{UnreadableObjects} unreadable log objects{readable}";
        return $"all changes after {PastPoint.Format(KeptUntil)}: those in {objects}";
    }
}

/// <summary>Prepares a data directory from which a writer goes on past damage in the log.</summary>
internal sealed class Salvager(VolumeSite site, IProgress<VolumeProgress>? progress)
{
    private readonly LogStore log = new(site.Bucket);
    private readonly LocalMetadata local = new(site, progress);

    // Slots that may hold a fence, which must never be collected.
    private readonly List<long> fences = [];

    /// <returns>What was done, or null if it was not confirmed. Nothing is changed before that.</returns>
    public async Task<SalvagePlan?> RunAsync(Func<SalvagePlan, bool> confirm, CancellationToken cancellation)
    {
        using var restored = await local.Restorer.UpToDamageAsync(cancellation);
        var head = await log.FindHeadAsync(0, cancellation);
        var firstUnsound = Math.Min(restored.Metadata.Local.Position.Sequence, head) + 1;
        await StepOverHarmlessDamageAsync(restored.Metadata, head, cancellation);
        using var disk = await TryOpenDiskAsync(restored.Metadata, head, cancellation);
        var best = disk ?? restored.Metadata;
        var plan = await PlanAsync(restored, best, head, cancellation);
        if (!confirm(plan))
        {
            return null;
        }

        await site.ProbeAsync(cancellation);
        var listed = await new CatalogStore(site).TryReadCurrentAsync(cancellation);
        var checkpoints = await FenceAsync(best, head, cancellation);
        best.Local = best.Local.WithUnsoundLog(firstUnsound);
        if (plan.Loses)
        {
            var loss = new DamageReport(Keys.Log(head), $"A salvage gave up {plan.DescribeLoss()}.", IsLoss: true);
            best.Append([loss.Put(), .. ForgetCollected(best.Tables, checkpoints, listed)], restored.LastChangeTime);
        }

        if (disk is not null)
        {
            await disk.CommitDurablyAsync(site.Environment.Disk);
        }
        else
        {
            (await local.InstallInsteadAsync(restored)).Dispose();
        }

        return plan;
    }

    /// <returns>Null unless the data directory holds the bucket's history, and more of it.</returns>
    private async Task<MetadataStore?> TryOpenDiskAsync(
        MetadataStore restored, long head, CancellationToken cancellation)
    {
        MetadataStore? disk = null;
        try
        {
            disk = site.Directory.HasMetadata ? await local.OpenExistingAsync() : null;
            if (disk is not null && await IsAheadAsync(disk, restored, head, cancellation))
            {
                return disk;
            }
        }
        catch (MetadataException damage) when (damage.Fault == MetadataFault.Damage)
        {
            // The bucket is all there is.
        }
        catch
        {
            disk?.Dispose();
            throw;
        }

        disk?.Dispose();
        return null;
    }

    private async Task<bool> IsAheadAsync(
        MetadataStore disk, MetadataStore restored, long head, CancellationToken cancellation)
    {
        var (own, other) = (disk.Local.Position, restored.Local.Position);
        var isOtherHistory = own.Epoch < other.Epoch
            || (own.Epoch == other.Epoch && own.Writer != other.Writer)
            || (await log.InspectAsync(own.Sequence, cancellation)).Contradicts(own);
        if (own.Sequence < other.Sequence || isOtherHistory)
        {
            return false;
        }

        await ReplayUpToDamageAsync(disk, head, cancellation);
        return await HasItsChunksAsync(disk, cancellation);
    }

    private async Task ReplayUpToDamageAsync(MetadataStore metadata, long head, CancellationToken cancellation)
    {
        try
        {
            await new Replay(site, metadata) { Progress = progress }.ToAsync(head, cancellation);
        }
        catch (DamageException)
        {
            metadata.Commit();
        }
    }

    /// <summary>Goes on past unreadable fences and heartbeats, which the next change set's number shows up.</summary>
    /// <remarks>Only for a scratch database: the position that it leaves is of use to nothing but a salvage.</remarks>
    private async Task StepOverHarmlessDamageAsync(MetadataStore metadata, long head, CancellationToken cancellation)
    {
        while (await FindNextChangesAsync(metadata.Local.Position.Sequence, head, cancellation) is var (slot, next))
        {
            var position = metadata.Local.Position;
            if (slot == position.Sequence + 1 || next.FirstChange != position.LastChange + 1)
            {
                return;
            }

            for (var passed = position.Sequence + 1; passed < slot; passed++)
            {
                fences.Add(passed);
            }

            metadata.Local = metadata.Local with
            {
                Position = position with { Sequence = slot - 1, Chain = next.Previous, Writer = next.Writer },
            };
            await ReplayUpToDamageAsync(metadata, head, cancellation);
        }
    }

    private async Task<(long Slot, LogObject Changes)?> FindNextChangesAsync(
        long after, long head, CancellationToken cancellation)
    {
        await foreach (var slot in log.InspectAsync(after, head, cancellation))
        {
            if (slot.Object is { IsFence: false } changes)
            {
                return (slot.Sequence, changes);
            }
        }

        return null;
    }

    // A bucket that was put back from a backup lacks the newer ones.
    private async Task<bool> HasItsChunksAsync(MetadataStore disk, CancellationToken cancellation)
    {
        const int Page = 1000;
        var present = new HashSet<ChunkId?>();
        await foreach (var item in site.Bucket.Store.ListAsync(Keys.Chunks, null, cancellation))
        {
            present.Add(Keys.ParseChunk(item.Key));
        }

        bool IsAtHand(ChunkUse chunk) =>
            chunk.Live == 0 || present.Contains(chunk.Id) || File.Exists(site.Directory.StagedFile(chunk.Id.Value));

        for (var after = default(ChunkId); disk.Tables.Chunks.All(after, Page) is [_, ..] page; after = page[^1].Id)
        {
            if (!page.TrueForAll(IsAtHand))
            {
                return false;
            }
        }

        return true;
    }

    private async Task<SalvagePlan> PlanAsync(
        Restored restored, MetadataStore best, long head, CancellationToken cancellation)
    {
        var (position, usesDisk) = (best.Local.Position, best != restored.Metadata);
        var damage = restored.Break ?? (position.Sequence > head ? log.Shortened(position.Sequence) : null)
            ?? throw new VolumeException(
                $"The log in {site.Bucket.Store.Location} is whole, so there is nothing to salvage. If this data "
                + "directory holds another history, 'serve --take-over' sets it aside.");
        if (best.Tables.LastChange == 0)
        {
            throw new VolumeException($"No checkpoint is whole, and nothing comes before the damage. {damage.Message}");
        }

        var keptUntil = new Timestamp(best.Tables.Counters[Counter.LastChangeTime]).ToDateTime();
        var plan = new SalvagePlan(damage.Message, usesDisk, keptUntil, 0, 0)
        {
            IsEndLost = !usesDisk && damage is ShortenedLogException,
        };
        await foreach (var slot in log.InspectAsync(position.Sequence, head, cancellation))
        {
            plan = Count(plan, slot, best.Tables.LastChange);
        }

        return plan;
    }

    private SalvagePlan Count(SalvagePlan plan, LogSlot slot, long lastKept)
    {
        if (slot.Object is not { IsFence: false } changes)
        {
            fences.Add(slot.Sequence);
            return slot.Object is null ? plan with { UnreadableObjects = plan.UnreadableObjects + 1 } : plan;
        }

        var lost = changes.Sets.Select(ChangeCodec.Decode).Where(set => set.Number > lastKept).ToList();
        return lost.Count == 0
            ? plan
            : plan with { LostChanges = plan.LostChanges + lost.Count, LostUntil = lost[^1].Time.ToDateTime() };
    }

    /// <summary>Lets go of the checkpoints, with their snapshots, that the lost changes had deleted.</summary>
    /// <param name="listed">
    /// The catalog, if any. A snapshot that it lacks has lost its data, even if a delta still keeps its checkpoint.
    /// </param>
    private static List<Change> ForgetCollected(Tables tables, List<CheckpointId> present, Snapshot[]? listed)
    {
        var chains = new CheckpointChains(tables);
        var gone = tables.History.Checkpoints().Select(row => row.Checkpoint.Id)
            .Where(id => chains.Chain(id).Any(link => !present.Contains(link.Id)))
            .ToList();
        var snapshots = tables.History.Snapshots()
            .FindAll(snapshot => gone.Contains(snapshot.Checkpoint) || listed?.Contains(snapshot) == false);
        return
        [
            .. snapshots.Select(snapshot => new DeleteSnapshot(snapshot.Name)),
            .. gone.Select(id => new CondemnCheckpoint(id)),
        ];
    }

    /// <returns>The checkpoints that the bucket holds.</returns>
    private async Task<List<CheckpointId>> FenceAsync(MetadataStore metadata, long head, CancellationToken cancellation)
    {
        var (position, writer) = (metadata.Local.Position, site.Environment.NewId());
        var fencer = new Fencer(site, writer);

        // The first stops a gateway that began on a log without its end. The second lies after all that was written.
        long[] slots = [.. new[] { head + 1, Math.Max(head, position.Sequence) + 1 }.Distinct()];
        foreach (var slot in slots)
        {
            if (!await fencer.TryAsync(slot, cancellation)
                && (await log.InspectAsync(slot, cancellation)).Object?.Writer != writer)
            {
                throw new VolumeException(
                    "A gateway has written to the volume meanwhile. Stop every gateway, and run the salvage again.");
            }
        }

        // The new epoch must be higher than any that the lost part of the log began.
        var checkpoints = await new CheckpointStore(site).ListAsync(cancellation);
        var epoch = Math.Max(position.Epoch + (uint)fences.Count, checkpoints.FirstOrDefault().Epoch) + 1;
        fences.Concat(slots).ToList().ForEach(metadata.AddFence);
        metadata.Local = metadata.Local with
        {
            Position = position with { Sequence = slots[^1], Epoch = epoch, Writer = writer },
            Writers = [writer],
            HasServed = true,
        };
        return checkpoints;
    }
}
