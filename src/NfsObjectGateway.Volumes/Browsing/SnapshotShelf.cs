using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Browsing;

/// <summary>Opens the snapshots that clients ask for, one at a time, and closes them to stay within bounds.</summary>
internal sealed class SnapshotShelf(
    VolumeSite site,
    Lifetime lifetime,
    VolumeLock gate,
    Tables tables,
    ChunkCache cache,
    Func<Restored, OpenSnapshot> compose) : IAsyncDisposable
{
    private const int MostOpen = 32;

    // A client that was told to come back, which over NFSv3 takes it five seconds, must find its snapshot still open.
    private static readonly TimeSpan ShortestStay = TimeSpan.FromSeconds(7);
    private static readonly TimeSpan LongestIdle = TimeSpan.FromMinutes(10);
    private static readonly TimeSpan FailureMemory = TimeSpan.FromSeconds(30);

    private readonly TimeProvider time = site.Environment.Time;
    private readonly Condition changed = gate.NewCondition();

    // The volume's lock guards these.
    private readonly Dictionary<SnapshotKey, OpenSnapshot> open = [];
    private readonly Dictionary<SnapshotKey, long> failedAt = [];
    private readonly List<Snapshot> wanted = [];
    private IReadOnlyList<Snapshot>? indexed;
    private Dictionary<SnapshotKey, Snapshot> byKey = [];

    /// <summary>One snapshot is opened even if it is larger.</summary>
    private long MostBytes => site.Options.CacheSize / 4;

    /// <returns>Busy until it is open, and Stale once it is deleted.</returns>
    public (FileStatus Status, FileSystem? Files) Find(SnapshotKey key) =>
        gate.Answer((Shelf: this, key), static state => state.Shelf.FindOrAsk(state.key), (FileStatus.Busy, null));

    public async Task UntilOpenAsync(CancellationToken cancellation) =>
        await changed.WaitAsync(() => wanted.Count == 0, site.Options.Tuning.RoomPatience, cancellation);

    public async Task RunAsync()
    {
        while (true)
        {
            await changed.WaitAsync(() => wanted.Count > 0, site.Options.Tuning.MaintenanceInterval);
            await CloseAsync(gate.Run(Unused));
            if (gate.Run(wanted.FirstOrDefault) is not { } snapshot)
            {
                continue;
            }

            var opened = await TryOpenAsync(snapshot);
            using var held = gate.Enter();
            if (opened is null)
            {
                failedAt[snapshot.Key] = time.GetTimestamp();
            }
            else
            {
                opened.LastUsed = time.GetTimestamp();
                open[snapshot.Key] = opened;
            }

            wanted.Remove(snapshot);
            changed.Pulse();
        }
    }

    public async ValueTask DisposeAsync() => await CloseAsync([.. open.Keys]);

    private Snapshot? Listed(SnapshotKey key)
    {
        if (!ReferenceEquals(indexed, tables.History.CurrentSnapshots))
        {
            indexed = tables.History.CurrentSnapshots;
            byKey = indexed.DistinctBy(snapshot => snapshot.Key).ToDictionary(snapshot => snapshot.Key);
        }

        return byKey.GetValueOrDefault(key);
    }

    private (FileStatus, FileSystem?) FindOrAsk(SnapshotKey key)
    {
        if (Listed(key) is not { } snapshot)
        {
            return (FileStatus.Stale, null);
        }

        if (failedAt.ContainsKey(key))
        {
            return (FileStatus.Damaged, null);
        }

        if (open.TryGetValue(key, out var opened))
        {
            opened.LastUsed = time.GetTimestamp();
            return (FileStatus.Ok, opened.Files);
        }

        if (!wanted.Contains(snapshot))
        {
            wanted.Add(snapshot);
            changed.Pulse();
        }

        return (FileStatus.Busy, null);
    }

    /// <summary>The open snapshots that are deleted, broken or idle.</summary>
    private List<SnapshotKey> Unused()
    {
        foreach (var (key, _) in failedAt.Where(item => time.GetElapsedTime(item.Value) > FailureMemory).ToList())
        {
            failedAt.Remove(key);
        }

        foreach (var (key, broken) in open.Where(item => item.Value.Failure is not null))
        {
            site.Environment.Logger.SnapshotUnreadable(Listed(key)?.Name ?? "", broken.Failure!.Message);
            failedAt[key] = time.GetTimestamp();
        }

        bool IsUnused(SnapshotKey key) =>
            Listed(key) is null || failedAt.ContainsKey(key) || time.GetElapsedTime(open[key].LastUsed) > LongestIdle;

        return [.. open.Keys.Where(IsUnused)];
    }

    private async Task<OpenSnapshot?> TryOpenAsync(Snapshot snapshot)
    {
        var chain = gate.Run(() => new CheckpointChains(tables).Chain(snapshot.Checkpoint).ToList());
        if (chain.Count == 0)
        {
            return null;
        }

        try
        {
            await MakeRoomAsync(chain.Sum(link => (long)link.Parts) * site.Options.Tuning.CheckpointPartSize);
            var small = site with { Options = site.Options with { Memory = site.Options.Budget.SnapshotTotal } };
            return compose(await new CheckpointOpener(small, null).OpenAsync(chain[0], lifetime.Stopping));
        }
        catch (Exception failure) when (failure is IOException or VolumeException)
        {
            site.Environment.Logger.SnapshotUnreadable(snapshot.Name, failure.Message);
            return null;
        }
    }

    private async Task MakeRoomAsync(long bytes)
    {
        (SnapshotKey Key, TimeSpan Idle)? FindSurplus()
        {
            var fits = open.Count < MostOpen && open.Values.Sum(other => other.Bytes) + bytes <= MostBytes;
            if (open.Count == 0 || (fits && FitsOnDisk(bytes)))
            {
                return null;
            }

            var (key, oldest) = open.MinBy(item => item.Value.LastUsed);
            return (key, time.GetElapsedTime(oldest.LastUsed));
        }

        cache.Reserve(gate.Run(() => tables.Bytes) + bytes);
        var started = time.GetTimestamp();
        while (gate.Run(FindSurplus) is var (key, idle))
        {
            // Snapshots that are all in use take turns.
            var isDue = idle >= ShortestStay || time.GetElapsedTime(started) >= ShortestStay;
            await (isDue ? CloseAsync([key]) : lifetime.DelayAsync(ShortestStay - idle));
        }

        if (!FitsOnDisk(bytes))
        {
            throw new IOException($"It needs {(bytes >> 20) + 1} MiB more free in {site.Directory.Root}.");
        }
    }

    // Filling the disk would stall every change to the present.
    private bool FitsOnDisk(long bytes)
    {
        var (free, total) = site.Environment.Disk.Measure(site.Directory.Root);
        return free >= bytes + (DataDirectory.Headroom(total) / 2);
    }

    private async Task CloseAsync(List<SnapshotKey> keys)
    {
        foreach (var key in keys)
        {
            OpenSnapshot? closed;
            using (gate.Enter())
            {
                open.Remove(key, out closed);
            }

            await closed!.DisposeAsync();
        }
    }
}
