using System.Globalization;
using System.Text.RegularExpressions;

namespace NfsObjectGateway.Configuration;

/// <summary>Sizes and times as people write and read them.</summary>
internal static partial class Quantities
{
    private const string Magnitudes = "KMGTP";

    private static readonly (string Unit, TimeSpan Length, string[] Words)[] TimeUnits =
    [
        ("d", TimeSpan.FromDays(1), ["day", "days"]),
        ("h", TimeSpan.FromHours(1), ["hr", "hrs", "hour", "hours"]),
        ("m", TimeSpan.FromMinutes(1), ["min", "mins", "minute", "minutes"]),
        ("s", TimeSpan.FromSeconds(1), ["sec", "secs", "second", "seconds"]),
        ("ms", TimeSpan.FromMilliseconds(1), []),
    ];

    /// <summary>As in Kubernetes, <c>Gi</c> and <c>GiB</c> count by 1024, and <c>G</c> and <c>GB</c> by 1000.</summary>
    public static long ParseSize(string text)
    {
        if (SizePattern().Match(text) is { Success: true, Groups: var parts })
        {
            var unit = parts["unit"].Value.ToUpperInvariant();
            var power = unit.Length == 0 ? 0 : Magnitudes.IndexOf(unit[0]) + 1;
            var scale = (long)Math.Pow(unit.Length == 2 ? 1024 : 1000, power);
            var number = decimal.Parse(parts["number"].Value, CultureInfo.InvariantCulture);
            if (number <= long.MaxValue / scale)
            {
                return (long)(number * scale);
            }
        }

        throw new FormatException("Write a size such as 512MiB, 1.5GiB or 10GB.");
    }

    public static TimeSpan ParseDuration(string text)
    {
        var wrong = new FormatException("Write a time with its unit, such as 90s, 15m, 24h or 7d.");
        if (DurationPattern().Match(text == "0" ? "0s" : text) is not { Success: true, Groups: var parts })
        {
            throw wrong;
        }

        var ticks = 0m;
        foreach (var (number, word) in parts["number"].Captures.Zip(parts["unit"].Captures))
        {
            var name = word.Value.ToLowerInvariant();
            var unit = TimeUnits.FirstOrDefault(known => known.Unit == name || known.Words.Contains(name));
            if (unit.Unit is null)
            {
                throw wrong;
            }

            ticks += decimal.Parse(number.Value, CultureInfo.InvariantCulture) * unit.Length.Ticks;
        }

        if (ticks > long.MaxValue)
        {
            throw wrong;
        }

        return TimeSpan.FromTicks((long)ticks);
    }

    /// <summary>A spelling that reads back as the same size.</summary>
    public static string ExactSize(long bytes)
    {
        for (var power = Magnitudes.Length; power > 0 && bytes > 0; power--)
        {
            foreach (var (step, suffix) in new[] { (1024, "iB"), (1000, "B") })
            {
                var unit = (long)Math.Pow(step, power);
                if (bytes % unit == 0)
                {
                    return $"{bytes / unit}{Magnitudes[power - 1]}{suffix}";
                }
            }
        }

        return $"{bytes}B";
    }

    public static string ExactDuration(TimeSpan time)
    {
        foreach (var (unit, length, _) in TimeUnits)
        {
            if (time >= length && time.Ticks % length.Ticks == 0)
            {
                return $"{time.Ticks / length.Ticks}{unit}";
            }
        }

        return $"{time.TotalSeconds:0.#######}s";
    }

    public static string RoughSize(long bytes)
    {
        var power = Math.Min((int)long.Log2(Math.Max(bytes, 1)) / 10, Magnitudes.Length);
        return power == 0 ? $"{bytes} B" : $"{bytes / Math.Pow(1024, power):0.#} {Magnitudes[power - 1]}iB";
    }

    public static string RoughDuration(TimeSpan time) => time.TotalSeconds switch
    {
        < 10 => $"{time.TotalSeconds:0.0} s",
        < 120 => $"{time.TotalSeconds:0} s",
        < 7200 => $"{time.TotalMinutes:0} min",
        _ => $"{time.TotalHours:0.#} h",
    };

    [GeneratedRegex(@"^(?<number>[0-9]{1,19}(\.[0-9]{1,6})?)\s*(?<unit>[kmgtp]i?)?b?$", RegexOptions.IgnoreCase)]
    private static partial Regex SizePattern();

    [GeneratedRegex(@"^((?<number>[0-9]{1,12}(\.[0-9]{1,7})?)\s*(?<unit>[a-z]+)\s*){1,5}$", RegexOptions.IgnoreCase)]
    private static partial Regex DurationPattern();
}
