using System.Text;

namespace NfsObjectGateway.Monitoring;

/// <summary>The series of each export and quota, as the lines of a scrape.</summary>
/// <remarks>
/// OpenTelemetry keeps a place for every label that it has ever seen, and claims come and go. So these are written
/// afresh each time, for the first exports and the fullest quotas only.
/// </remarks>
internal sealed class PathMetrics
{
    private const int MostPaths = 1000;

    private readonly StringBuilder text = new();

    public static string Of(IReadOnlyList<string> exports, List<QuotaUse> quotas, LoadMeter meter)
    {
        var metrics = new PathMetrics();
        var totals = meter.Totals([.. exports], [.. quotas.Select(quota => quota.Directory)]);
        var fullest = quotas.OrderByDescending(Fullness).Take(MostPaths).ToList();
        metrics.AddUse(fullest);
        metrics.AddLoad(
            "export", [.. exports.Take(MostPaths).Select(path => (path, totals.Exports.GetValueOrDefault(path)))]);
        metrics.AddLoad(
            "quota", fullest.ConvertAll(one => (one.Path.InVolume, totals.Quotas.GetValueOrDefault(one.Directory))));
        return metrics.text.ToString();
    }

    private static double Fullness(QuotaUse quota) =>
        Math.Max((double)quota.Used.Bytes / quota.Limit.Bytes, (double)quota.Used.Files / quota.Limit.Files);

    // A path as it is shown has no line ends.
    private static string Escape(string label) => label.Replace("\\", "\\\\").Replace("\"", "\\\"");

    private void AddUse(List<QuotaUse> quotas)
    {
        void Gauge(string name, string help, Func<QuotaUse, long> read) => Add(
            $"quota_{name}",
            "gauge",
            help,
            quotas.Where(quota => read(quota) != long.MaxValue).Select(quota => (quota.Path.InVolume, read(quota))));

        Gauge("used_bytes", "File data below a directory that has a quota.", quota => quota.Used.Bytes);
        Gauge("limit_bytes", "The most that it may be.", quota => quota.Limit.Bytes);
        Gauge("used_files", "Files and directories below it.", quota => quota.Used.Files);
        Gauge("limit_files", "The most that they may be.", quota => quota.Limit.Files);
    }

    private void AddLoad(string kind, List<(string Path, Load Load)> loads)
    {
        void Counter(string name, string help, Func<Load, long> read) =>
            Add($"{kind}_{name}_total", "counter", help, loads.Select(each => (each.Path, read(each.Load))));

        Counter("calls", $"NFSv3 calls and NFSv4 COMPOUNDs in each {kind}.", load => load.Calls);
        Counter("errors", "Those that ended in any status but OK.", load => load.Errors);
        Counter("read_bytes", "File data that they read.", load => load.ReadBytes);
        Counter("written_bytes", "File data that they wrote.", load => load.WrittenBytes);
    }

    private void Add(string name, string type, string help, IEnumerable<(string Path, long Value)> series)
    {
        text.Append($"# HELP nfsgw_{name} {help}\n# TYPE nfsgw_{name} {type}\n".AsSpan());
        foreach (var (path, value) in series)
        {
            text.Append($"nfsgw_{name}{{path=\"{Escape(path)}\"}} {value}\n".AsSpan());
        }
    }
}
