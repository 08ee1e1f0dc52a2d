using System.Globalization;

namespace NfsObjectGateway.Volumes.Model;

internal enum SnapshotPeriod
{
    Hourly,
    Daily,
    Weekly,
    Monthly,
}

/// <summary>Asks for a snapshot in each period, by UTC, and for so many of the newest to be kept.</summary>
internal sealed record SnapshotRule(int Count, SnapshotPeriod Period)
{
    /// <summary>For all four periods together this leaves a fifth of the possible snapshots to users.</summary>
    public const int MostKept = 200;

    private string Prefix => $"auto-{PeriodName}-";

    private string PeriodName => Period.ToString().ToLowerInvariant();

    private string DateFormat => Period switch
    {
        SnapshotPeriod.Hourly => "yyyy-MM-dd-HH",
        SnapshotPeriod.Monthly => "yyyy-MM",
        _ => "yyyy-MM-dd",
    };

    /// <summary>The name for the period that holds a moment. A week is named by its Monday.</summary>
    public string NameAt(DateTimeOffset moment)
    {
        var time = moment.UtcDateTime;
        var daysBack = Period == SnapshotPeriod.Weekly ? ((int)time.DayOfWeek + 6) % 7 : 0;
        return Prefix + time.AddDays(-daysBack).ToString(DateFormat, CultureInfo.InvariantCulture);
    }

    /// <summary>Whether this rule could have given the name. No other snapshot ever expires.</summary>
    public bool Gave(string name) => name.StartsWith(Prefix, StringComparison.Ordinal)
        && DateTime.TryParseExact(name[Prefix.Length..], DateFormat, CultureInfo.InvariantCulture, default, out _);

    public override string ToString() => $"{Count} {PeriodName}";
}
