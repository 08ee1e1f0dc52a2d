using System.Text;

namespace NfsObjectGateway.Monitoring;

/// <summary>The series of each quota, as the lines of a scrape.</summary>
/// <remarks>
/// OpenTelemetry keeps a place for every label that it has ever seen, and claims come and go. So these are written
/// afresh each time, for the fullest quotas only.
/// </remarks>
internal static class QuotaMetrics
{
    private const int MostQuotas = 1000;

    public static string Of(IEnumerable<QuotaUse> quotas)
    {
        var (text, fullest) = (new StringBuilder(), quotas.OrderByDescending(Fullness).Take(MostQuotas).ToList());
        void Add(string name, string help, Func<QuotaUse, long> read)
        {
            text.Append($"# HELP nfsgw_quota_{name} {help}\n# TYPE nfsgw_quota_{name} gauge\n".AsSpan());
            foreach (var quota in fullest.Where(quota => read(quota) != long.MaxValue))
            {
                text.Append($"nfsgw_quota_{name}{{path=\"{Escape(quota.Path.InVolume)}\"}} {read(quota)}\n".AsSpan());
            }
        }

        Add("used_bytes", "File data below a directory that has a quota.", quota => quota.Used.Bytes);
        Add("limit_bytes", "The most that it may be.", quota => quota.Limit.Bytes);
        Add("used_files", "Files and directories below it.", quota => quota.Used.Files);
        Add("limit_files", "The most that they may be.", quota => quota.Limit.Files);
        return text.ToString();
    }

    private static double Fullness(QuotaUse quota) =>
        Math.Max((double)quota.Used.Bytes / quota.Limit.Bytes, (double)quota.Used.Files / quota.Limit.Files);

    // A path as it is shown has no line ends.
    private static string Escape(string label) => label.Replace("\\", "\\\\").Replace("\"", "\\\"");
}
