using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Keeps the restorable past: takes checkpoints and snapshots, and lets go of what has expired.</summary>
internal sealed class History(
    VolumeOptions options,
    VolumeEnvironment environment,
    Lifetime lifetime,
    VolumeLock gate,
    Tables tables,
    Journal journal,
    Checkpointer checkpointer,
    Retention retention)
{
    private const int MostSnapshots = 1000;
    private const int IntervalsAfterFailure = 24;

    // Nothing may be condemned between a snapshot's moment and the change that records it.
    private readonly Slots turn = new(1, lifetime);

    public List<Snapshot> Snapshots => gate.Run(tables.History.Snapshots);

    public async Task RunAsync()
    {
        for (var intervalsToRest = 0; ; intervalsToRest = Math.Max(0, intervalsToRest - 1))
        {
            var before = gate.Run(() => journal.LastChange);
            await lifetime.DelayAsync(options.Tuning.MaintenanceInterval);
            gate.Run(journal.RecordClockStep);
            using var mine = await turn.TakeAsync();
            try
            {
                if (intervalsToRest == 0 && gate.Run(() => IsCheckpointDue(isIdle: journal.LastChange == before)))
                {
                    await checkpointer.TakeAsync();
                }
            }
            catch (IOException error)
            {
                environment.Logger.MaintenanceFailed(error.Message);
                intervalsToRest = IntervalsAfterFailure;
            }

            await retention.CondemnAsync();
        }
    }

    /// <summary>Pins the published state under a name. It is in the bucket on return.</summary>
    public async Task<Snapshot> CreateAsync(string name, CancellationToken cancellation)
    {
        PastPoint.CheckSnapshotName(name);
        using var mine = await turn.TakeAsync(cancellation);
        var others = Snapshots;
        if (others.Exists(other => other.Name == name))
        {
            throw new VolumeException($"There is a snapshot '{name}' already. Choose another name, or delete it.");
        }

        if (others.Count >= MostSnapshots)
        {
            throw new VolumeException($"A volume can have {MostSnapshots} snapshots. Delete one first.");
        }

        var time = environment.Now;
        var checkpoint = await checkpointer.UploadAsync();
        var snapshot = new Snapshot(name, checkpoint.Id, checkpoint.Position.LastChange, time);
        await RecordAsync([new PutCheckpoint(checkpoint), new PutSnapshot(snapshot)], cancellation);
        return snapshot;
    }

    public async Task DeleteAsync(string name, CancellationToken cancellation)
    {
        using var mine = await turn.TakeAsync(cancellation);
        if (!Snapshots.Exists(other => other.Name == name))
        {
            throw PastPoint.NoSnapshot(name);
        }

        retention.SnapshotDeleted();
        await RecordAsync([new DeleteSnapshot(name)], cancellation);
    }

    private Task RecordAsync(Change[] changes, CancellationToken cancellation) =>
        journal.InBucket.UntilAsync(gate.Run(() => journal.Append(changes)), cancellation);

    private bool IsCheckpointDue(bool isIdle)
    {
        var (tuning, now) = (options.Tuning, journal.Position);
        var newest = tables.History.Checkpoints().Select(row => row.Checkpoint)
            .Where(checkpoint => !checkpoint.IsRollBack)
            .TakeLast(2)
            .ToList();
        var last = newest is [.., var latest] ? latest.Position : default;
        var cost = newest is [.., var model] ? model.StoredBytes : 0;

        // A restore must have a second checkpoint to fall back on.
        if (newest is [.., var only]
            && tables.Records.Resumptions().Exists(other => other.IsAfterBreak && other.Checkpoint == only.Id))
        {
            return true;
        }

        // A restore should not spend much longer on the log than on the checkpoint, nor a large volume on checkpoints.
        if (now.Bytes - last.Bytes >= Math.Max(tuning.CheckpointLogBytes, cost)
            || now.Sequence - last.Sequence >= Math.Max(tuning.CheckpointLogObjects, cost >> 14))
        {
            return true;
        }

        // When the volume falls quiet, new checkpoints let go of a log or of old ones that are large for its size.
        var slack = Math.Max(tuning.CheckpointLogBytes / 256, tables.Counters[Counter.UsedBytes] / 32);
        var retainedLog = now.Bytes - (newest.Count == 2 ? newest[0].Position.Bytes : 0);
        return isIdle
            && (retainedLog > slack + cost || newest.Exists(
                checkpoint => checkpoint.StoredBytes > tables.Bytes + slack));
    }
}
