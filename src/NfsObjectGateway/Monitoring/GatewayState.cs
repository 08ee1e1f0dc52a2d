using System.Diagnostics;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Nfs;
using NfsObjectGateway.Nfs.Monitoring;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Runtime;
using static NfsObjectGateway.Configuration.Quantities;

namespace NfsObjectGateway.Monitoring;

internal enum Phase
{
    Starting,
    Standby,
    Serving,
    Stopping,
    Fenced,
}

/// <summary>Where the gateway is in its life. Probes, metrics and status all read this.</summary>
internal sealed class GatewayState(Config config)
{
    /// <summary>Data is uploaded once it is 5 s old, so a busy gateway always has some of that age.</summary>
    private static readonly TimeSpan UsualDelay = TimeSpan.FromSeconds(10);

    private readonly string store = config.Get(Settings.Store).Kind;
    private readonly long started = Stopwatch.GetTimestamp();

    public Phase Phase { get; set; }

    /// <summary>The step of a start that is under way, or why the gateway is fenced.</summary>
    public string Detail { get; set; } = "Opening the store";

    /// <summary>Null until it is open, and again before it closes.</summary>
    public Volume? Volume { get; set; }

    public NfsServer? Server { get; set; }

    public CallMeter? Calls { get; set; }

    public LoadMeter Load { get; } = new(TimeProvider.System);

    public BillMeter Bill { get; } = new(config, TimeProvider.System);

    public RateHistory History { get; } = new();

    public Tracer Tracer { get; } = new();

    /// <summary>They follow the exports, which can change.</summary>
    public Func<IReadOnlyList<string>> MountCommands { get; set; } = () => [];

    public string StatusPage { get; set; } = "";

    /// <summary>Whether it answers clients, which a gateway whose writer's lease has lapsed does not.</summary>
    public bool IsReady => Phase == Phase.Serving && Volume is { IsServing: true };

    /// <summary>A standby that cannot use the store could not take over, and so does not count.</summary>
    public bool IsServingOrStandingBy => Phase == Phase.Serving || (Phase == Phase.Standby && Health.Error is null);

    /// <summary>It is known before the volume opens, which for a standby may be never.</summary>
    public StoreHealth Health { get; } = new();

    public TimeSpan Uptime => Stopwatch.GetElapsedTime(started);

    public VolumeStatus VolumeStatus() => Volume?.Status ?? Unopened();

    /// <summary>Only the writer tells of them, so that each has one series and one alert.</summary>
    public List<QuotaUse> Quotas()
    {
        try
        {
            return Volume is { Files.IsReadOnly: false } volume ? volume.Trees.Quotas() : [];
        }
        catch (OperationCanceledException)
        {
            // The volume has just stopped.
            return [];
        }
    }

    public ServerStatus ServerStatus() => Server?.Status() ?? new([], InGrace: false, BytesInFlight: 0);

    /// <summary>One line on what the bucket still lacks, and why if that is known.</summary>
    public string DescribeBacklog()
    {
        var volume = VolumeStatus();
        return $"{RoughSize(volume.PendingBytes)} left to upload. {volume.StoreError ?? volume.DiskError}".TrimEnd();
    }

    public StatusReport Report()
    {
        var (phase, open) = (Phase, Volume?.Status);
        var (volume, server) = (open ?? Unopened(), ServerStatus());
        var holdsEverything = phase == Phase.Standby
            ? Health.Error is null
            : phase is Phase.Serving or Phase.Stopping && open is { PendingBytes: 0, IsFenced: false };
        return new()
        {
            State = Kinds.NameOf(phase),
            Safe = holdsEverything && volume.Damage.Count == 0,
            KeepingUp = IsKeepingUp(phase, open),
            Summary = Summarize(phase, open, holdsEverything),
            Damage = volume.Damage,
            Problems = [.. Problems(volume)],
            PendingBytes = volume.PendingBytes,
            PendingAgeSeconds = volume.PendingAge.TotalSeconds,
            ReplicaLagSeconds = volume.ReplicaLag.TotalSeconds,
            Store = config.Get(Settings.Store).ToString(),
            StoreKind = store,
            MonthlyBill = Bill.Estimate(volume.StoredBytes),
            Durability = Kinds.NameOf(config.Get(Settings.Durability)),
            Epoch = volume.Epoch,
            Files = volume.Files,
            LiveBytes = volume.LiveBytes,
            StoredBytes = volume.StoredBytes,
            CacheBytes = volume.CacheBytes,
            CacheLimitBytes = volume.CacheLimit,
            InGrace = server.InGrace,
            MountCommands = MountCommands(),
            Clients = [.. server.Clients.Select(Describe).OrderBy(client => client.Address, StringComparer.Ordinal)],
            Totals = Calls?.Totals ?? new(0, 0, 0, 0, 0, 0),
            UptimeSeconds = Uptime.TotalSeconds,
            Version = Product.Version,
        };
    }

    public TopReport Top(bool withFiles) => TopReport.Of(Load.Recent(), withFiles ? Volume?.Files : null);

    private bool IsKeepingUp(Phase phase, VolumeStatus? open) => phase == Phase.Serving && IsReady
        && open is { IsFenced: false, StoreError: null, DiskError: null, Damage: [] }
        && open.PendingAge < UsualDelay;

    private VolumeStatus Unopened() => new() { StoreError = Health.Error };

    private string Summarize(Phase phase, VolumeStatus? open, bool holdsEverything)
    {
        if (phase is Phase.Starting or Phase.Fenced)
        {
            return $"{phase}: {Detail}";
        }

        if (phase == Phase.Standby)
        {
            return holdsEverything
                ? "Standing by: another gateway serves this volume."
                : "Cut off: this standby cannot use the store, so it could not take over.";
        }

        return open switch
        {
            null => "Stopping.",
            { Damage: [var first, ..] } => $"Damaged: {first}",
            _ when config.Get(Settings.At) is { } point => $"Read-only: the volume as it was at {point}.",
            _ when config.Get(Settings.ReadOnly) =>
                $"Read-only: at most {RoughDuration(open.ReplicaLag)} behind the {store}.",
            { IsFenced: false } when phase == Phase.Serving && !IsReady =>
                "Waiting: the lease has lapsed, so calls wait until the store answers.",
            _ when holdsEverything => $"Safe: the {store} holds everything.",
            _ when IsKeepingUp(phase, open) =>
                $"Keeping up: {RoughSize(open.PendingBytes)} on the way to the {store}, "
                + $"the oldest for {RoughDuration(open.PendingAge)}.",
            _ => $"Behind: {RoughSize(open.PendingBytes)} not in the {store} yet, "
                + $"the oldest for {RoughDuration(open.PendingAge)}.",
        };
    }

    private static ClientReport Describe(ClientStatus client) => new(
        client.Address.ToString(),
        Logs.OneLine(client.Name),
        client.Version,
        client.Connections,
        client.Opens,
        client.Locks,
        client.Delegations,
        client.IsSilent);

    private static IEnumerable<string> Problems(VolumeStatus volume)
    {
        foreach (var damage in volume.Damage)
        {
            yield return damage;
        }

        if (volume.StoreError is not null)
        {
            yield return $"The store is failing: {volume.StoreError}";
        }

        if (volume.DiskError is not null)
        {
            yield return $"The data directory takes no changes: {volume.DiskError}";
        }

        if (volume.ChecksumFailures > 0)
        {
            yield return $"Reads that found stored data damaged or missing: {volume.ChecksumFailures}. See the log.";
        }
    }
}
