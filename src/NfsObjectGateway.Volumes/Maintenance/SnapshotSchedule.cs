using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Takes each period's snapshot, and then deletes the oldest that are too many.</summary>
/// <remarks>
/// The names are all its state, so any writer goes on with it. Snapshots expire by count and in the order in which
/// they were taken, so neither a wrong clock nor a long stop can cost more than one for each that is added.
/// </remarks>
internal sealed class SnapshotSchedule(
    VolumeOptions options, VolumeEnvironment environment, Lifetime lifetime, Flusher flusher, History history)
{
    private const int IntervalsAfterFailure = 24;

    public async Task RunAsync()
    {
        while (true)
        {
            await lifetime.DelayAsync(options.Tuning.MaintenanceInterval);
            foreach (var rule in options.SnapshotSchedule)
            {
                var name = rule.NameAt(environment.Time.GetUtcNow());
                try
                {
                    await FollowAsync(rule, name);
                }
                catch (Exception failure) when (failure is IOException or VolumeException && !lifetime.IsStopped)
                {
                    environment.Logger.ScheduleFailed(name, failure.Message);
                    await lifetime.DelayAsync(options.Tuning.MaintenanceInterval * IntervalsAfterFailure);
                }
            }
        }
    }

    private async Task FollowAsync(SnapshotRule rule, string name)
    {
        if (!history.Snapshots.Exists(snapshot => snapshot.Name == name))
        {
            await flusher.FlushAllAsync(lifetime.Stopping);
            await history.CreateAsync(name, isWhole: false, lifetime.Stopping);
        }

        var older = history.Snapshots.Where(snapshot => snapshot.Name != name && rule.Gave(snapshot.Name));
        foreach (var expired in older.SkipLast(rule.Count - 1))
        {
            await history.DeleteAsync(expired.Name, lifetime.Stopping);
        }
    }
}
