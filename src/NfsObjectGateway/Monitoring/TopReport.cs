using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Monitoring;

/// <summary>What <c>top --json</c> and <c>/top.json</c> give. Users rely on these names.</summary>
/// <param name="Seconds">How far back the rates reach.</param>
/// <param name="Clients">The busiest first, as are the exports and the files.</param>
internal sealed record TopReport(
    double Seconds,
    IReadOnlyList<LoadReport> Clients,
    IReadOnlyList<LoadReport> Exports,
    IReadOnlyList<LoadReport> Files)
{
    private const int MostRows = 100;
    private const int MostFiles = 20;

    /// <param name="files">Null leaves the files out.</param>
    public static TopReport Of(RecentLoad recent, IFileSystem? files)
    {
        var seconds = Math.Max(recent.Span.TotalSeconds, 1);
        List<LoadReport> By(Func<LoadSource, string?> name) =>
        [
            .. recent.Users.Where(user => name(user.Key) is not null)
                .AggregateBy(user => name(user.Key)!, default(Load), (sum, user) => sum + user.Value)
                .OrderByDescending(row => row.Value.Weight)
                .Take(MostRows)
                .Select(row => LoadReport.Of(row.Key, row.Value, seconds)),
        ];

        var busiest = recent.Files.OrderByDescending(file => file.Value.Weight).Take(files is null ? 0 : MostFiles)
            .ToList();
        var paths = files?.PathsOf(busiest.Select(file => file.Key)) ?? [];
        return new(
            seconds,
            By(source => $"{source.Client}"),
            By(source => source.Export),
            busiest.ConvertAll(file => LoadReport.Of(Logs.OneLine(paths.Show(file.Key)), file.Value, seconds)));
    }
}

/// <summary>The rates, for each second, of one client, export or file.</summary>
internal sealed record LoadReport(string Name, double Calls, double Errors, double ReadBytes, double WrittenBytes)
{
    public static LoadReport Of(string name, Load load, double seconds)
    {
        double Rate(long count) => Math.Round(count / seconds, 1);
        return new(name, Rate(load.Calls), Rate(load.Errors), Rate(load.ReadBytes), Rate(load.WrittenBytes));
    }
}
