using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Trees;

namespace NfsObjectGateway.Control;

/// <summary>A limit that is null stays as it is, and <see cref="long.MaxValue"/> is none.</summary>
internal sealed record QuotaRequest(byte[] Path, long? Size = null, long? Files = null);

/// <summary>A limit that is null is none.</summary>
internal sealed record QuotaReport(string Path, long UsedBytes, long? SizeLimit, long Files, long? FileLimit)
{
    /// <summary>Whether the figures are still too low, as what the directory held before is being added up.</summary>
    public bool IsCounting { get; init; }

    public static QuotaReport Of(QuotaUse quota)
    {
        static long? Limit(long value) => value == long.MaxValue ? null : value;
        var (path, limit, used, isCounting) = quota;
        return new(path.InVolume, used.Bytes, Limit(limit.Bytes), used.Files, Limit(limit.Files))
        {
            IsCounting = isCounting,
        };
    }
}

/// <summary>With neither a snapshot nor a time, the source is cloned as it is now.</summary>
internal sealed record CloneTreeRequest(byte[] Source, byte[] Path, string? Snapshot, DateTimeOffset? Time);

internal sealed record WarmRequest(byte[] Path);

/// <summary>The requests about quotas, clones and the cache, and what answers each.</summary>
internal static class TreeCommands
{
    public static readonly ControlCommand<QuotaRequest, QuotaReport?> SetQuota = new("quota set");
    public static readonly ControlCommand<QuotaRequest, NoArguments> RemoveQuota = new("quota remove");
    public static readonly ControlCommand<NoArguments, List<QuotaReport>> ListQuotas = new("quota list");
    public static readonly ControlCommand<CloneTreeRequest, Amount> Clone = new("clone");
    public static readonly ControlCommand<WarmRequest, Warmth> Warm = new("warm");

    public static void AnswerOn(ControlServer server, GatewayState state)
    {
        VolumeTrees Open() => state.Volume?.Trees
            ?? throw new CommandException("This gateway is standing by. Ask the one that serves.");

        server.Answer(ListQuotas, (_, _) => Task.FromResult(Open().Quotas().ConvertAll(QuotaReport.Of)));
        server.Answer(SetQuota, (request, call) => SetQuotaAsync(Open(), request, call));
        server.Answer(Clone, (request, call) => CloneAsync(Open(), request, call));
        server.Answer(Warm, (request, call) => WarmAsync(Open(), state, request, call));
        server.Answer(RemoveQuota, async (request, call) =>
        {
            await Open().RemoveQuotaAsync(PathIn(request.Path), call.Cancellation);
            return new NoArguments();
        });
    }

    public static string Describe(Amount amount) =>
        $"{Quantities.RoughSize(amount.Bytes)} in {amount.Files:N0} {(amount.Files == 1 ? "file" : "files")}";

    private static TreePath PathIn(byte[] path) =>
        TreePath.TryParse(path) ?? throw new CommandException("That is no path in the volume.");

    private static async Task<QuotaReport?> SetQuotaAsync(VolumeTrees trees, QuotaRequest request, ControlCall call)
    {
        var path = PathIn(request.Path);
        QuotaUse? Find() => trees.Quotas().Find(quota => quota.Path == path);
        call.Progress = () => Find() is { } quota ? $"Counted {Describe(quota.Used)}" : "Waiting for another quota";
        await trees.SetQuotaAsync(
            path, limit => new(request.Size ?? limit.Bytes, request.Files ?? limit.Files), call.Cancellation);
        return Find() is { } counted ? QuotaReport.Of(counted) : null;
    }

    private static Task<Warmth> WarmAsync(VolumeTrees trees, GatewayState state, WarmRequest request, ControlCall call)
    {
        var line = "Adding up the tree";
        call.Progress = () => state.Health.Error is { } error ? $"{line}. The store is failing: {error}" : line;
        return trees.WarmAsync(
            PathIn(request.Path),
            done => line = $"Warmed {Quantities.RoughSize(done.Cached)} of {Quantities.RoughSize(done.Total)}",
            call.Cancellation);
    }

    private static async Task<Amount> CloneAsync(VolumeTrees trees, CloneTreeRequest request, ControlCall call)
    {
        var blueprint = new Blueprint(PathIn(request.Path))
        {
            Source = PathIn(request.Source),
            At = request switch
            {
                { Snapshot: { } name } => new PastPoint.Named(name),
                { Time: { } time } => new PastPoint.At(time),
                _ => null,
            },
        };
        var cloned = default(Amount);
        call.Progress = () => cloned == default ? "Opening the source" : $"So far {Describe(cloned)}";
        await trees.BuildAsync(blueprint, more => cloned += more, call.Cancellation);
        return cloned;
    }
}
