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
    SnapshotLister lister,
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
                if (intervalsToRest == 0 && gate.Run(() => Plan().IsDue(isIdle: journal.LastChange == before)))
                {
                    await checkpointer.TakeAsync(gate.Run(() => Plan().BaseForDueCheckpoint));
                }
            }
            catch (IOException error)
            {
                environment.Logger.MaintenanceFailed(error.Message);
                intervalsToRest = IntervalsAfterFailure;
            }

            // No catalog may name a snapshot whose data has gone.
            await lister.UpdateAsync(lifetime.Stopping);
            await retention.CondemnAsync();
        }
    }

    /// <summary>Pins the published state under a name. It is in the bucket on return.</summary>
    public async Task<Snapshot> CreateAsync(string name, bool isWhole, CancellationToken cancellation)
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
            throw new NoRoomException(
                $"A volume can have {MostSnapshots} snapshots. Delete one first.", isQuota: false);
        }

        var time = environment.Now;
        var checkpoint = await checkpointer.UploadAsync(isWhole ? null : gate.Run(() => Plan().BaseForSnapshot));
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

    private async Task RecordAsync(Change[] changes, CancellationToken cancellation)
    {
        await journal.InBucket.UntilAsync(gate.Run(() => journal.Append(changes)), cancellation);
        await lister.UpdateAsync(cancellation);
    }

    private CheckpointPlan Plan() => new(options.Tuning, tables, journal.Position);
}
