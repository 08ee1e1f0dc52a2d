using System.Text;
using YamlDotNet.Core;
using YamlDotNet.RepresentationModel;

namespace NfsObjectGateway.Configuration;

/// <summary>Reads the YAML file, however an editor saved it.</summary>
internal static class ConfigFile
{
    private const int MaxBytes = 1 << 20;

    public static IEnumerable<Given> Read(string path)
    {
        var folder = Path.GetDirectoryName(Path.GetFullPath(path))!;
        var usable = Settings.All.Where(setting => setting.Sources.HasFlag(Sources.File)).Select(s => s.Name);
        var lines = new Dictionary<Setting, long>();
        foreach (var (key, value) in Parse(path, ReadText(path)))
        {
            var name = (key as YamlScalarNode)?.Value ?? "";
            var place = $"{path} line {key.Start.Line}";
            var setting = Settings.All.FirstOrDefault(known => Spelling.Same(known.Name, name))
                ?? throw CommandException.Usage(
                    $"{place}: there is no key '{name.Split(':', '=')[0]}'."
                    + Spelling.Hint(name.Split(':', '=')[0], usable));
            if (!setting.Sources.HasFlag(Sources.File))
            {
                throw CommandException.Usage($"{place}: '{name}' cannot be set in a file. Pass {setting.Flag}.");
            }

            if (!lines.TryAdd(setting, key.Start.Line))
            {
                throw CommandException.Usage($"{place}: '{name}' is also set on line {lines[setting]}. Keep one.");
            }

            if (!IsNull(value))
            {
                yield return new(setting, value, place, folder) { File = path };
            }
        }
    }

    private static bool IsNull(YamlNode node) =>
        node is YamlScalarNode { Value: "" }
            or YamlScalarNode { Style: ScalarStyle.Plain, Value: "~" or "null" or "Null" or "NULL" };

    private static string WhyUnreadable(string path, Exception failure)
    {
        if (Directory.Exists(path))
        {
            return "it is a directory";
        }

        if (failure is FileNotFoundException or DirectoryNotFoundException)
        {
            return "there is no such file";
        }

        return failure.GetBaseException().Message.TrimEnd('.');
    }

    private static string ReadText(string path)
    {
        var bytes = new byte[MaxBytes + 1];
        int length;
        try
        {
            using var file = File.OpenRead(path);
            length = file.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw CommandException.Usage($"Cannot read {path}: {WhyUnreadable(path, e)}. Check --config.");
        }

        if (length > MaxBytes)
        {
            throw CommandException.Usage($"{path} is over 1 MiB, too long for a configuration file. Check --config.");
        }

        // Without a byte-order mark, the zeros around the first character tell the encoding (YAML 1.2, 5.2).
        var unmarked = bytes.AsSpan(0, length) switch
        {
            [0, 0, 0, _, ..] => new UTF32Encoding(bigEndian: true, byteOrderMark: false),
            [_, 0, 0, 0, ..] => Encoding.UTF32,
            [0, _, ..] => Encoding.BigEndianUnicode,
            [_, 0, ..] => Encoding.Unicode,
            _ => Encoding.UTF8,
        };
        using var reader = new StreamReader(new MemoryStream(bytes, 0, length), unmarked);

        // Web pages leave no-break spaces behind, joined files a second mark, and DOS its end-of-file sign.
        return reader.ReadToEnd().Replace('\u00A0', ' ').Replace("\uFEFF", "").TrimEnd('\u001A');
    }

    /// <summary>The first line, from one on, that has a tab in front of a key or a value.</summary>
    private static long? FindTab(string text, long from)
    {
        foreach (var (index, line) in text.ReplaceLineEndings("\n").Split('\n').Index())
        {
            var content = line.TrimStart(' ', '\t');
            if (index + 1 >= from && content is not ("" or ['#', ..]) && line[..^content.Length].Contains('\t'))
            {
                return index + 1;
            }
        }

        return null;
    }

    private static YamlMappingNode Parse(string path, string text)
    {
        // A failed copy or an editor that is still saving leaves this, and the defaults would name another store.
        if (string.IsNullOrWhiteSpace(text))
        {
            throw CommandException.Usage($"{path} is empty. Put the settings in it, or leave out --config.");
        }

        var stream = new YamlStream();
        var scanner = new Scanner(new StringReader(text));
        try
        {
            stream.Load(new Parser(scanner));
        }
        catch (Exception e) when (e is YamlException or InvalidOperationException or ArgumentException)
        {
            var (line, cause) = e switch
            {
                // Its message quotes the name, which may be a secret that starts with a star.
                AnchorNotFoundException anchor => (anchor.Start.Line, "a value starts with *"),

                // The parser names the line where the mapping or the value around the tab began.
                YamlException yaml when FindTab(text, yaml.Start.Line) is { } indented
                    && (indented == yaml.Start.Line || e.Message.Contains(" tab ", StringComparison.Ordinal)) =>
                    (indented, "it is indented with a tab"),
                YamlException yaml => (yaml.Start.Line, e.Message.TrimEnd('.')),
                _ => (scanner.CurrentPosition.Line, "a bracket or a quote is not closed"),
            };
            throw CommandException.Usage(
                $"{path} line {line}: not valid YAML ({cause}). Write each key once as 'key: value', indent with "
                + "spaces, and quote a value that starts with a symbol.");
        }

        return stream.Documents.Select(document => document.RootNode).Where(root => !IsNull(root)).ToList() switch
        {
            [] => [],
            [YamlMappingNode keys] => keys,
            [var other] => throw CommandException.Usage(
                $"{path} line {other.Start.Line}: write each setting as 'key: value', with a space after the colon."),
            [_, var second, ..] => throw CommandException.Usage(
                $"{path} line {second.Start.Line}: a second YAML document starts here. Remove the '---' above it."),
        };
    }
}
