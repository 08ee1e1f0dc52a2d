namespace NfsObjectGateway.Configuration;

/// <summary>Matches names whatever their letter case and separators.</summary>
internal static class Spelling
{
    public static bool Same(string one, string other) => Plain(one) == Plain(other);

    /// <summary>
    /// The candidate that takes the fewest edits, preferring one that holds the name or is part of it.
    /// </summary>
    public static string Nearest(string name, IEnumerable<string> candidates)
    {
        var typed = Plain(name);
        return candidates.MinBy(candidate =>
        {
            var known = Plain(candidate);
            var edits = Edits(typed, known);
            var overlaps = known.Contains(typed, StringComparison.Ordinal)
                || typed.Contains(known, StringComparison.Ordinal);

            // An overlap counts as two edits, and the real number only breaks ties.
            return overlaps ? Math.Min(edits, 2 + (edits / 100.0)) : edits;
        })!;
    }

    private static string Plain(string name) =>
        string.Concat(name.Where(c => c is not ('-' or '_') && !char.IsWhiteSpace(c))).ToLowerInvariant();

    private static int Edits(string from, string to)
    {
        var row = Enumerable.Range(0, to.Length + 1).ToArray();
        foreach (var letter in from)
        {
            var diagonal = row[0]++;
            for (var at = 1; at <= to.Length; at++)
            {
                var replace = diagonal + (letter == to[at - 1] ? 0 : 1);
                diagonal = row[at];
                row[at] = Math.Min(replace, Math.Min(row[at], row[at - 1]) + 1);
            }
        }

        return row[^1];
    }
}
