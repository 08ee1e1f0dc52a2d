namespace NfsObjectGateway.Configuration;

/// <summary>Matches names whatever their letter case and separators.</summary>
internal static class Spelling
{
    /// <summary>A shorter word is part of too many others.</summary>
    private const int ShortestPart = 3;

    /// <summary>Words that other programs have for our commands and settings. The first that exists is meant.</summary>
    private static readonly Dictionary<string, string[]> Synonyms = new()
    {
        ["bucket"] = ["store"],
        ["prefix"] = ["store"],
        ["url"] = ["store"],
        ["port"] = ["listen"],
        ["bind"] = ["listen"],
        ["address"] = ["listen", "client"],
        ["verbose"] = ["loglevel"],
        ["debug"] = ["loglevel"],
        ["force"] = ["yes", "overwrite"],
        ["start"] = ["serve"],
        ["run"] = ["serve"],
        ["info"] = ["status"],
        ["stats"] = ["top"],
        ["flush"] = ["drain"],
        ["sync"] = ["drain"],
        ["fsck"] = ["check"],
        ["verify"] = ["check"],
        ["validate"] = ["check"],
        ["backup"] = ["copy"],
        ["cp"] = ["copy"],
        ["rollback"] = ["restore"],
        ["prefetch"] = ["warm"],
        ["ls"] = ["list"],
        ["list"] = ["ls"],
        ["rm"] = ["delete", "remove"],
        ["remove"] = ["delete"],
        ["delete"] = ["remove"],
        ["add"] = ["create", "set"],
        ["create"] = ["set"],
        ["take"] = ["create"],
    };

    public static bool Same(string one, string other) => Plain(one) == Plain(other);

    /// <summary>A sentence, after a space, that names what is near or meant. It is empty if nothing is.</summary>
    /// <param name="quote">What to put around the name.</param>
    public static string Hint(string name, IEnumerable<string> candidates, string quote = "'") =>
        Nearest(name, candidates) is { } nearest ? $" Did you mean {quote}{nearest}{quote}?" : "";

    /// <summary>A synonym, or else a slip of the finger, or else a name that holds this one or is part of it.</summary>
    public static string? Nearest(string name, IEnumerable<string> candidates)
    {
        var typed = Plain(name);
        var known = candidates.OrderBy(candidate => Edits(typed, Plain(candidate))).ToList();
        var meant = Synonyms.GetValueOrDefault(typed, []).SelectMany(word => known.Where(one => Plain(one) == word));
        return meant.FirstOrDefault()
            ?? known.Find(candidate => IsSlip(typed, Plain(candidate)))
            ?? known.Find(candidate => Overlap(name, candidate) || Overlap(candidate, name));
    }

    private static string Plain(string name) =>
        string.Concat(name.Where(c => c is not ('-' or '_') && !char.IsWhiteSpace(c))).ToLowerInvariant();

    private static bool IsSlip(string typed, string known) =>
        Edits(typed, known) <= Math.Min(Math.Max(typed.Length, known.Length) / 4, 3);

    /// <summary>Whether one name begins the other, or one of its words.</summary>
    private static bool Overlap(string part, string whole)
    {
        var words = whole.Split('-', '_');
        return Plain(part).Length >= ShortestPart && Enumerable.Range(0, words.Length)
            .Any(first => Plain(string.Concat(words[first..])).StartsWith(Plain(part), StringComparison.Ordinal));
    }

    /// <summary>Counts insertions, deletions, replacements and swaps of neighbours.</summary>
    private static int Edits(string from, string to)
    {
        var edits = new int[from.Length + 1, to.Length + 1];
        for (var i = 0; i <= from.Length; i++)
        {
            for (var j = 0; j <= to.Length; j++)
            {
                if (i == 0 || j == 0)
                {
                    edits[i, j] = i + j;
                    continue;
                }

                var replaced = edits[i - 1, j - 1] + (from[i - 1] == to[j - 1] ? 0 : 1);
                var isSwap = i > 1 && j > 1 && from[i - 1] == to[j - 2] && from[i - 2] == to[j - 1];
                var swapped = isSwap ? edits[i - 2, j - 2] + 1 : replaced;
                edits[i, j] = Math.Min(Math.Min(replaced, swapped), Math.Min(edits[i - 1, j], edits[i, j - 1]) + 1);
            }
        }

        return edits[from.Length, to.Length];
    }
}
