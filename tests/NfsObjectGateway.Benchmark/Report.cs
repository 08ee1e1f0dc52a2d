using System.Globalization;
using System.Text;
using System.Xml.Linq;

namespace NfsObjectGateway.Benchmark;

internal sealed record Result(Workload Workload)
{
    public List<Trial> Trials { get; } = [];

    /// <summary>The median of each round's own ratio, so that a slow minute on the machine cancels out.</summary>
    public double? Ratio => Median(trial => trial.Gateway / trial.Peer);

    public string Figure => $"{Report.Round(Median(trial => trial.Gateway))}{Workload.Unit}"
        + string.Concat(Trials[0].Details.Select((detail, index) => ", " + string.Format(
            CultureInfo.InvariantCulture, detail.Format, Median(trial => trial.Details[index].Value))));

    public string PeerFigure =>
        Median(trial => trial.Peer) is { } peer ? $"{Workload.Peer} {Report.Round(peer)}{Workload.Unit}" : "";

    public string Cores => $"{Median(trial => trial.Cost.Cores):0.0}";

    public string LockShare => $"{Median(trial => trial.Cost.LockShare):0%}";

    public static double? Median(IEnumerable<double?> figures)
    {
        var sorted = figures.Order().ToList();
        return (sorted[(sorted.Count - 1) / 2] + sorted[sorted.Count / 2]) / 2;
    }

    public double? Median(Func<Trial, double?> figure) => Median(Trials.Select(figure));

    /// <summary>Keeps a trial, unless it was the warm-up.</summary>
    public void Add(int round, Trial trial)
    {
        if (round > 0)
        {
            Trials.Add(trial);
        }
    }
}

internal static class Report
{
    private static readonly XNamespace Svg = "http://www.w3.org/2000/svg";

    /// <summary>A Markdown table.</summary>
    public static string Table(IEnumerable<Result> results)
    {
        var table = new StringBuilder(
            "| Workload | Gateway | Range | Beside | Ratio | Cores | Lock |\n|---|--:|--:|--:|--:|--:|--:|\n");
        foreach (var result in results)
        {
            var (workload, figures) = (result.Workload, result.Trials.Select(trial => trial.Gateway).ToList());
            string[] cells =
            [
                $"`{workload.Name}`: {workload.Title}",
                result.Figure,
                $"{Round(figures.Min())} to {Round(figures.Max())}",
                result.PeerFigure,
                result.Ratio is { } ratio ? $"{ratio:0.00}×" : "",
                result.Cores,
                result.LockShare,
            ];
            table.Append("| ").AppendJoin(" | ", cells).Append(" |\n");
        }

        return table.ToString();
    }

    /// <summary>A bar for each ratio to Ganesha.</summary>
    public static XElement Chart(IEnumerable<Result> results)
    {
        const int Width = 760, Left = 300, Top = 44, Row = 30;
        var bars = results.Where(result => result.Workload.Peer == Workloads.Ganesha).ToList();
        var scale = (Width - Left - 70) / bars.Select(bar => bar.Ratio!.Value).Append(1.2).Max();
        var (level, bottom) = ((int)(Left + scale), Top + (bars.Count * Row));
        return Shape(
            "svg",
            $"width={Width} height={bottom + 30} font-family=sans-serif font-size=13 fill=#1b222c",
            Shape("rect", "width=100% height=100% fill=#fff"),
            Shape("text", "x=12 y=24 font-weight=bold", "The gateway on S3, as a multiple of Ganesha on a local disk"),
            Shape("line", $"x1={level} x2={level} y1={Top - 4} y2={bottom} stroke=#9aa5b4 stroke-dasharray=4"),
            Shape("text", $"x={level} y={bottom + 18} text-anchor=middle", "Ganesha"),
            bars.Select((bar, index) => Shape(
                "g",
                $"transform=translate({Left},{Top + (index * Row)})",
                Shape("text", "x=-10 y=15 text-anchor=end", bar.Workload.Title),
                Shape("rect", $"width={bar.Ratio * scale:0} height=20 fill=#1f62c9"),
                Shape("text", $"x={(Math.Max(bar.Ratio!.Value, 1) * scale) + 8:0} y=15", $"{bar.Ratio:0.00}×"))));
    }

    public static string Round(double? figure) => figure switch
    {
        < 1 => $"{figure:0.00}",
        < 100 => $"{figure:0.0}",
        _ => $"{figure:N0}",
    };

    private static XElement Shape(string name, string attributes, params object[] content) => new(
        Svg + name,
        attributes.Split(' ').Select(pair => pair.Split('=')).Select(pair => new XAttribute(pair[0], pair[1])),
        content);
}
