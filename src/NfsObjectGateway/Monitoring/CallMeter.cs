using System.Collections.Frozen;
using System.Diagnostics.Metrics;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Nfs;
using static NfsObjectGateway.Monitoring.Instruments;

namespace NfsObjectGateway.Monitoring;

/// <summary>Counts and times NFS calls.</summary>
internal sealed class CallMeter
{
    private readonly FrozenDictionary<CallKind, Tally> calls = NfsServer.CallKinds.ToFrozenDictionary(
        kind => kind, kind => new Tally(Label("version", kind.Version), Label("operation", kind.Operation)));

    private readonly FrozenDictionary<NfsStatus, Tally> refusals = Enum.GetValues<NfsStatus>().Distinct()
        .Where(status => status != NfsStatus.Ok)
        .ToFrozenDictionary(status => status, status => new Tally(Label("status", Kinds.NameOf(status))));

    private readonly Tally commits = new();
    private readonly Histogram<double> durations;
    private readonly Histogram<double> commitWaits;
    private long bytesRead;
    private long bytesWritten;

    public CallMeter(Instruments instruments)
    {
        instruments.Counter(
            "nfs_calls_total", "NFSv3 calls and NFSv4 operations.", () => calls.Values.Select(t => t.Measure(t.Count)));
        instruments.Counter(
            "nfs_errors_total",
            "Calls that ended in any status but OK, such as a LOOKUP of a missing name.",
            () => calls.Values.Select(tally => tally.Measure(tally.Errors)));
        instruments.Counter(
            "nfs_error_replies_total",
            "The same calls, by their status.",
            () => refusals.Values.Select(tally => tally.Measure(tally.Count)));
        instruments.Counter("nfs_read_bytes_total", "File data sent to clients.", () => bytesRead);
        instruments.Counter("nfs_written_bytes_total", "File data taken from clients.", () => bytesWritten);
        durations = instruments.Histogram(
            "nfs_call_duration_seconds",
            "Time from a call to its answer.",
            [0.0001, 0.0005, 0.0025, 0.01, 0.05, 0.25, 1, 10],
            calls.Values.Select(tally => tally.Labels));
        commitWaits = instruments.Histogram(
            "commit_wait_seconds",
            "Time that a COMMIT or a stable WRITE took, which fsync and close wait for.",
            [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60],
            [[]]);
    }

    public Totals Totals => new(
        calls.Values.Sum(tally => tally.Count),
        calls.Values.Sum(tally => tally.Seconds),
        commits.Count,
        commits.Seconds,
        Volatile.Read(ref bytesRead),
        Volatile.Read(ref bytesWritten));

    public void Committed(TimeSpan wait)
    {
        commits.Add(wait, failed: false);
        commitWaits.Record(wait.TotalSeconds);
    }

    public void Completed(in CallSample sample)
    {
        var tally = calls[sample.Kind];
        tally.Add(sample.Latency, sample.Status != NfsStatus.Ok);
        durations.Record(sample.Latency.TotalSeconds, tally.Labels);
        if (sample.Status != NfsStatus.Ok && refusals.TryGetValue(sample.Status, out var refusal))
        {
            refusal.Add(sample.Latency, failed: false);
        }

        if (sample.BytesRead + sample.BytesWritten > 0)
        {
            Interlocked.Add(ref bytesRead, sample.BytesRead);
            Interlocked.Add(ref bytesWritten, sample.BytesWritten);
        }
    }
}
