using System.Globalization;
using System.Text.RegularExpressions;

namespace NfsObjectGateway.Configuration;

/// <summary>Points in the past, and schedules for them, as people type them.</summary>
internal static partial class Times
{
    private static readonly string[] Forms =
        ["yyyy-MM-ddK", "yyyy-MM-dd'T'HH:mmK", "yyyy-MM-dd'T'HH:mm:ss.FFFFFFFK", "yyyyMMdd'T'HHmmssK"];

    public static PastPoint ParsePoint(string text) => ParsePoint(text, TimeProvider.System);

    /// <summary>A time without a zone is local time.</summary>
    public static PastPoint ParsePoint(string text, TimeProvider clock)
    {
        if (PastPoint.IsSnapshotName(text))
        {
            return new PastPoint.Named(text);
        }

        if (AgoPattern().Match(text) is { Success: true, Groups: var parts })
        {
            var now = clock.GetUtcNow();
            var ago = Quantities.ParseDuration(parts["duration"].Value);
            if (ago >= now - DateTimeOffset.UnixEpoch)
            {
                throw new FormatException("That is too long ago.");
            }

            return new PastPoint.At(now - ago);
        }

        return new PastPoint.At(ParseTime(text, clock.LocalTimeZone));
    }

    public static SnapshotRule ParseSnapshotRule(string text)
    {
        var parts = RulePattern().Match(text).Groups;
        if (!int.TryParse(parts["count"].Value, CultureInfo.InvariantCulture, out var count)
            || count is < 1 or > SnapshotRule.MostKept)
        {
            throw new FormatException(
                $"Write a count from 1 to {SnapshotRule.MostKept} and hourly, daily, weekly or monthly: '7 daily'.");
        }

        return new(count, Enum.Parse<SnapshotPeriod>(parts["period"].Value, ignoreCase: true));
    }

    private static DateTimeOffset ParseTime(string text, TimeZoneInfo zone)
    {
        var plain = text.ToUpperInvariant().Replace(',', '.');
        plain = ZoneWordPattern().Replace(plain, "Z");
        plain = GapBeforeTimePattern().Replace(plain, "T");
        plain = ExcessPattern().Replace(plain, "");
        plain = HourOffsetPattern().Replace(plain, "$0:00");
        if (!DateTime.TryParseExact(
            plain, Forms, CultureInfo.InvariantCulture, DateTimeStyles.AdjustToUniversal, out var time))
        {
            throw new FormatException(
                "Write a snapshot's name, a time such as 2030-01-31T14:00 or 2030-01-31T14:00Z, or '15m ago'.");
        }

        if (time.Kind == DateTimeKind.Utc)
        {
            return time;
        }

        if (zone.IsAmbiguousTime(time) || zone.IsInvalidTime(time))
        {
            throw new FormatException("The local clocks changed at that time. Add the zone, such as +01:00.");
        }

        return new DateTimeOffset(time, zone.GetUtcOffset(time)).ToUniversalTime();
    }

    [GeneratedRegex(@"^(?<duration>.+?)\s*ago$", RegexOptions.IgnoreCase)]
    private static partial Regex AgoPattern();

    [GeneratedRegex(@"^(?<count>[0-9]+)\s*(?<period>hourly|daily|weekly|monthly)$", RegexOptions.IgnoreCase)]
    private static partial Regex RulePattern();

    [GeneratedRegex(@"\s*(UTC|GMT|Z)$")]
    private static partial Regex ZoneWordPattern();

    [GeneratedRegex(@"(?<=^[0-9-]+)\s+(?=[0-9])")]
    private static partial Regex GapBeforeTimePattern();

    // A space before an offset, and the nanoseconds that stat and date print.
    [GeneratedRegex(@"\s+(?=[+-])|(?<=\.[0-9]{7})[0-9]+")]
    private static partial Regex ExcessPattern();

    [GeneratedRegex("(?<=T[0-9:.]+)[+-][0-9]{2}$")]
    private static partial Regex HourOffsetPattern();
}
