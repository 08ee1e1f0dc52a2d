namespace NfsObjectGateway.Monitoring;

/// <summary>What <c>status --json</c> and <c>/status.json</c> give. Users rely on these names.</summary>
internal sealed record StatusReport
{
    /// <summary>A <see cref="Phase"/>, in lower case.</summary>
    public required string State { get; init; }

    /// <summary>The bucket alone holds everything, and no damage is known.</summary>
    public required bool Safe { get; init; }

    /// <summary>All works, and what is pending, if anything, is no older than the usual few seconds.</summary>
    public bool KeepingUp { get; init; }

    public required string Summary { get; init; }

    public required IReadOnlyList<string> Problems { get; init; }

    /// <summary>Those of the problems that stay until they are dismissed. An earlier release sends none.</summary>
    public IReadOnlyList<string> Damage { get; init; } = [];

    public required long PendingBytes { get; init; }

    public required double PendingAgeSeconds { get; init; }

    /// <summary>Zero except on a read-only gateway that follows a writer.</summary>
    public required double ReplicaLagSeconds { get; init; }

    public required string Store { get; init; }

    /// <summary><c>bucket</c> or <c>local directory</c>. An earlier release sends none.</summary>
    public string StoreKind { get; init; } = "store";

    public BillReport? MonthlyBill { get; init; }

    public required string Durability { get; init; }

    public required uint Epoch { get; init; }

    public required long Files { get; init; }

    public required long LiveBytes { get; init; }

    public required long StoredBytes { get; init; }

    public required long CacheBytes { get; init; }

    public required long CacheLimitBytes { get; init; }

    public required bool InGrace { get; init; }

    public required IReadOnlyList<string> MountCommands { get; init; }

    public required IReadOnlyList<ClientReport> Clients { get; init; }

    public required Totals Totals { get; init; }

    public required double UptimeSeconds { get; init; }

    public required string Version { get; init; }
}

/// <param name="Name">The client's own words, which can be anything.</param>
internal sealed record ClientReport(
    string Address, string Name, string Version, int Connections, int Opens, int Locks, int Delegations, bool Silent);

/// <summary>Counted from the start of the process.</summary>
internal sealed record Totals(
    long Calls, double CallSeconds, long Commits, double CommitSeconds, long ReadBytes, long WrittenBytes);
