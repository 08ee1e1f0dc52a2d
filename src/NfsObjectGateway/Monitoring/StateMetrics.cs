using System.Diagnostics.Metrics;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Nfs.Monitoring;
using static NfsObjectGateway.Monitoring.Instruments;

namespace NfsObjectGateway.Monitoring;

/// <summary>The metrics that describe one moment: of the volume, the clients and the process.</summary>
internal sealed class StateMetrics
{
    private static readonly string[] ClientVersions = ["3", "4.0", "4.1", "4.2"];

    private readonly GatewayState state;
    private volatile VolumeStatus volume = new();
    private volatile ServerStatus server;

    public StateMetrics(Instruments add, GatewayState state, Config config)
    {
        this.state = state;
        server = state.ServerStatus();
        AddVolume(add);
        AddClients(add);
        AddProcess(add, config);
    }

    /// <summary>Takes the one reading that a whole scrape reports.</summary>
    public void Sample() => (volume, server) = (state.VolumeStatus(), state.ServerStatus());

    private static double Bit(bool value) => value ? 1 : 0;

    private void AddVolume(Instruments add)
    {
        add.Gauge("ready", "1 while NFS calls are served.", () => Bit(state.IsReady));
        add.Gauge("standby", "1 while it waits to take over from another.", () => Bit(state.Phase == Phase.Standby));
        add.Gauge(
            "replica_lag_seconds", "How far a read-only gateway is behind.", () => volume.ReplicaLag.TotalSeconds);
        add.Gauge("fenced", "1 if another gateway has taken the volume.", () => Bit(state.Phase == Phase.Fenced));
        add.Gauge("epoch", "Rises at each start of any gateway on this volume.", () => volume.Epoch);
        add.Gauge("pending_bytes", "Data and changes that are not in the bucket yet.", () => volume.PendingBytes);
        add.Gauge(
            "pending_age_seconds", "Age of the oldest of the pending bytes.", () => volume.PendingAge.TotalSeconds);
        add.Gauge("dirty_bytes", "The part of the pending bytes that is only in memory.", () => volume.DirtyBytes);
        add.Gauge("dirty_limit_bytes", "Writers wait when the dirty bytes reach this.", () => volume.DirtyLimit);
        add.Gauge("files", "Files and directories in the volume.", () => volume.Files);
        add.Gauge("live_bytes", "File data in the volume, without holes.", () => volume.LiveBytes);
        add.Gauge("stored_bytes", "What the volume takes up in the bucket.", () => volume.StoredBytes);
        add.Gauge(
            "store_failing", "1 while requests to the store keep failing.", () => Bit(volume.StoreError is not null));
        add.Gauge("damage_reports", "Damage and losses that are on record.", () => volume.Damage.Count);
        add.Gauge("cache_bytes", "Bytes in the read cache.", () => volume.CacheBytes);
        add.Gauge("cache_limit_bytes", "The size of the read cache.", () => volume.CacheLimit);
        add.Counter("cache_hits_total", "Reads that the cache answered.", () => volume.CacheHits);
        add.Counter("cache_misses_total", "Reads that went to the store.", () => volume.CacheMisses);
        add.Counter(
            "volume_lock_held_seconds_total", "Time under the volume's lock.", () => volume.LockHeld.TotalSeconds);
        add.Counter(
            "volume_lock_wait_seconds_total", "Time that threads waited for it.", () => volume.LockWaited.TotalSeconds);
        add.Gauge("disk_free_bytes", "Free space under the data directory.", () => volume.DiskFreeBytes);
        add.Gauge("disk_size_bytes", "Size of the file system under the data directory.", () => volume.DiskTotalBytes);
        add.Gauge(
            "disk_failing", "1 while the data directory takes no changes.", () => Bit(volume.DiskError is not null));
        add.Gauge("monthly_bill_dollars", "An estimate of the store's bill for 30 days.", () =>
        {
            var bill = state.Bill.Estimate(volume.StoredBytes) ?? new(0, 0, 0, 0);
            return
            [
                new(bill.Storage, Label("part", "storage")),
                new(bill.Puts, Label("part", "put")),
                new(bill.Gets, Label("part", "get")),
            ];
        });
        add.Counter(
            "original_failures_total",
            "Fetches of objects imported in place that found them replaced, deleted or archived.",
            () => volume.OriginalFailures);
        add.Counter("checksum_failures_total", "Reads that found data damaged or missing.", () =>
        [
            new(volume.ChecksumFailures, Label("source", "store")),
            new(volume.CacheChecksumFailures, Label("source", "cache")),
        ]);
    }

    private void AddClients(Instruments add)
    {
        add.Gauge("clients", "Clients that are connected or hold state.", () => ClientVersions.Select(version =>
            new Measurement<double>(server.Clients.Count(c => c.Version == version), Label("version", version))));
        add.Gauge("connections", "Open NFS connections.", () => server.Connections);
        add.Gauge("opens", "Files that NFSv4 clients have open.", () => server.Opens);
        add.Gauge("locks", "Byte-range locks held or waited for.", () => server.Locks);
        add.Gauge("delegations", "Delegations held.", () => server.Delegations);
        add.Gauge("grace", "1 while clients may reclaim state after a restart.", () => Bit(server.InGrace));
    }

    private void AddProcess(Instruments add, Config config)
    {
        var durability = Label("durability", Kinds.NameOf(config.Get(Settings.Durability)));
        add.Gauge("build_info", "Always 1.", () => [new(1, Label("version", Product.Version), durability)]);
        add.Gauge("process_uptime_seconds", "Time since the start.", () => state.Uptime.TotalSeconds);
        add.Counter(
            "process_cpu_seconds_total", "Processor time used.", () => Environment.CpuUsage.TotalTime.TotalSeconds);
        add.Gauge("process_resident_bytes", "Memory in use.", () => Environment.WorkingSet);
        add.Gauge("process_memory_limit_bytes", "The memory setting.", () => config.Get(Settings.Memory));
        add.Gauge("runtime_heap_bytes", "The .NET heap.", () => GC.GetTotalMemory(forceFullCollection: false));
        add.Counter("runtime_allocated_bytes_total", "Bytes allocated on the heap.", () => GC.GetTotalAllocatedBytes());
        add.Counter(
            "runtime_gc_pause_seconds_total", "Time paused to collect.", () => GC.GetTotalPauseDuration().TotalSeconds);
        add.Gauge("runtime_pool_threads", "Threads in the pool.", () => ThreadPool.ThreadCount);
        add.Gauge("runtime_pool_queue_length", "Work that waits for a thread.", () => ThreadPool.PendingWorkItemCount);
    }
}
