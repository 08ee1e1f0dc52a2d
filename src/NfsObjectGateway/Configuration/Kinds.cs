using System.Globalization;
using YamlDotNet.RepresentationModel;

namespace NfsObjectGateway.Configuration;

/// <summary>The types of value that settings have.</summary>
internal static class Kinds
{
    public static Kind<bool> Switch { get; } = Scalar(
        null,
        text => text.ToLowerInvariant() switch
        {
            "true" or "yes" or "on" or "1" => true,
            "false" or "no" or "off" or "0" => false,
            _ => throw new FormatException("Write true or false."),
        },
        on => on ? "true" : "false");

    public static Kind<double> Price { get; } = Scalar(
        "DOLLARS",
        text => decimal.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var price) && price >= 0
            ? (double)price
            : throw new FormatException("Write a price without its sign, such as 0.005."),
        price => ((decimal)price).ToString(CultureInfo.InvariantCulture));

    public static Kind<string> Word(string hint, Func<string, string>? normalise = null) => Scalar(hint, text =>
    {
        if (text.Any(char.IsWhiteSpace) || !System.Text.Ascii.IsValid(text))
        {
            throw new FormatException("Write it without spaces or special characters.");
        }

        return normalise?.Invoke(text) ?? text;
    });

    public static Kind<string> Path(string hint) =>
        new(hint, (node, folder) => FullPath(TextOf(node), folder), path => path);

    public static Kind<T> Choice<T>()
        where T : struct, Enum
    {
        string[] names = [.. Enum.GetValues<T>().Select(NameOf)];
        return Scalar(string.Join('|', names), text => Enum.Parse<T>(Pick(names, text), ignoreCase: true), NameOf);
    }

    /// <summary>One of some words, in any letter case. It is read as the word is spelt here.</summary>
    public static Kind<string> OneOf(string[] words) => Scalar(string.Join('|', words), text => Pick(words, text));

    public static Kind<long> Size(long least)
    {
        long Read(string text)
        {
            var size = Quantities.ParseSize(text);
            if (size < least)
            {
                throw new FormatException($"Give at least {Quantities.ExactSize(least)}, with the unit.");
            }

            return size;
        }

        return Scalar("SIZE", Read, Quantities.ExactSize);
    }

    public static Kind<TimeSpan> Duration(string least, string most)
    {
        TimeSpan Read(string text)
        {
            var time = Quantities.ParseDuration(text);
            if (time < Quantities.ParseDuration(least) || time > Quantities.ParseDuration(most))
            {
                throw new FormatException($"Give a time from {least} to {most}.");
            }

            return time;
        }

        return Scalar("DURATION", Read, Quantities.ExactDuration);
    }

    public static Kind<int> Count(int least, int most) => Scalar("NUMBER", text =>
    {
        var isNumber = int.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var count);
        if (!isNumber || count < least || count > most)
        {
            throw new FormatException($"Give a whole number from {least} to {most}.");
        }

        return count;
    });

    /// <summary>A YAML list, a repeated flag, or one text with commas between its items.</summary>
    public static Kind<IReadOnlyList<T>> List<T>(Kind<T> item) => new(
        item.Hint,
        (node, folder) =>
        [
            .. (node is YamlSequenceNode list ? list.Children : [node])
                .SelectMany(Split)
                .Select(part => ValueException.At(part, () => item.Read(part, folder))),
        ],
        items => new YamlSequenceNode(items.Select(item.Show)))
    {
        IsList = true,
    };

    public static Kind<T> Scalar<T>(string? hint, Func<string, T> read, Func<T, string>? show = null) =>
        new(hint, (node, _) => read(TextOf(node)), value => show?.Invoke(value) ?? $"{value}");

    public static string NameOf<T>(T choice)
        where T : struct, Enum => choice.ToString().ToLowerInvariant();

    public static string TextOf(YamlNode node) => (node as YamlScalarNode)?.Value?.Trim() switch
    {
        null => throw new FormatException("Give one value here, not a list or more keys."),
        "" => throw new FormatException("It is empty. Give a value, or leave the setting out."),
        var text when text.Contains('\uFFFD') => throw new FormatException("Save the file as UTF-8."),
        ['“' or '”' or '„' or '‘' or '’' or '«', ..] => throw new FormatException("Use straight quotes, or none."),
        ['-', '-', ..] => throw new FormatException("That looks like a flag. Give a value."),
        var text => text,
    };

    public static string FullPath(string path, string folder)
    {
        if (path is "~" or ['~', '/', ..])
        {
            path = Environment.GetFolderPath(Environment.SpecialFolder.UserProfile) + path[1..];
        }

        if (path.Any(char.IsControl))
        {
            throw new FormatException("A path cannot hold control characters.");
        }

        return System.IO.Path.TrimEndingDirectorySeparator(System.IO.Path.GetFullPath(path, folder));
    }

    public static bool HasDotSegment(string path) => path.Split('/').Any(name => name is "." or "..");

    private static string Pick(string[] words, string text) =>
        Array.Find(words, word => word.Equals(text, StringComparison.OrdinalIgnoreCase))
        ?? throw new FormatException($"Choose one of: {string.Join(", ", words)}.");

    private static IEnumerable<YamlNode> Split(YamlNode node)
    {
        if (node is not YamlScalarNode { Value: { } text } || !text.Contains(','))
        {
            return [node];
        }

        return text.Split(',', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries)
            .Select(part => new YamlScalarNode(part));
    }
}

/// <summary>Says which part of a list or a mapping is wrong.</summary>
internal sealed class ValueException(YamlNode node, string message) : FormatException(message)
{
    public YamlNode Node { get; } = node;

    public static T At<T>(YamlNode node, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (FormatException e) when (e is not ValueException)
        {
            throw new ValueException(node, e.Message);
        }
    }
}
