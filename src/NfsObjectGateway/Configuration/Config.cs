using System.Text.RegularExpressions;
using YamlDotNet.RepresentationModel;

namespace NfsObjectGateway.Configuration;

/// <summary>The value of every setting: a flag over a variable, over the file, over the default.</summary>
internal sealed partial class Config
{
    public const string FileVariable = Setting.VariablePrefix + "CONFIG";

    private const string ByDefault = "default";

    private readonly Dictionary<Setting, (object? Value, string Origin)> values = [];
    private readonly List<string> warnings = [];

    /// <param name="file">The path that <c>--config</c> gave, if any.</param>
    /// <exception cref="CommandException">A value is wrong, even one that another overrides.</exception>
    public Config(string? file, IReadOnlyDictionary<string, string> environment, IEnumerable<Given> flags)
    {
        file ??= environment.GetValueOrDefault(FileVariable);
        Given[] given =
        [
            .. Settings.All.SelectMany(Defaults),
            .. string.IsNullOrEmpty(file) ? [] : ConfigFile.Read(file),
            .. Variables(environment),
            .. flags,
        ];
        foreach (var each in given)
        {
            values[each.Setting] = (each.Read(), each.Origin);
        }

        var home = Environment.GetFolderPath(
            Environment.SpecialFolder.LocalApplicationData, Environment.SpecialFolderOption.DoNotVerify);
        values.TryAdd(Settings.DataDir, (Path.GetFullPath(Path.Join(home, Product.Name, "data")), ByDefault));
        values.TryAdd(Settings.Store, (new StoreAddress(null, Get(Settings.DataDir) + "-store"), ByDefault));
    }

    /// <summary>What is odd but need not stop a start.</summary>
    public IReadOnlyList<string> Warnings => warnings;

    /// <summary>Gives the type's default for a setting that has no value.</summary>
    public T Get<T>(Setting<T> setting) => values.TryGetValue(setting, out var found) ? (T)found.Value! : default!;

    /// <summary>Puts a value that follows from other settings in place of the one that was read.</summary>
    public void Replace<T>(Setting<T> setting, T value) => values[setting] = (value, values[setting].Origin);

    /// <summary>Puts a setting back to its default, unless a flag gave it.</summary>
    public void KeepOnlyFlag(Setting setting)
    {
        if (OriginOf(setting) != setting.Flag)
        {
            values[setting] = (Defaults(setting).SingleOrDefault()?.Read(), ByDefault);
        }
    }

    public bool IsGiven(Setting setting) => OriginOf(setting) is not (null or ByDefault);

    public string? OriginOf(Setting setting) => values.GetValueOrDefault(setting).Origin;

    /// <summary>The value in its usual spelling, with a secret hidden, or null if there is none.</summary>
    public YamlNode? Show(Setting setting) =>
        values.GetValueOrDefault(setting).Value is { } value ? setting.Show(value) : null;

    private static IEnumerable<Given> Defaults(Setting setting) => setting switch
    {
        { Default: { } text } => [new(setting, text, ByDefault, "/")],
        { Kind.IsList: true } => [new(setting, new YamlSequenceNode(), ByDefault, "/")],
        _ => [],
    };

    /// <summary>
    /// What Kubernetes adds for each Service, such as <c>NFSGW_HTTP_PORT</c> for one named nfsgw-http.
    /// </summary>
    [GeneratedRegex("_(SERVICE_HOST|SERVICE_PORT(_.+)?|PORT|PORT_[0-9]+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?)$")]
    private static partial Regex ServiceVariable();

    private static string Unprefixed(string variable) => variable[Setting.VariablePrefix.Length..];

    private IEnumerable<Given> Variables(IReadOnlyDictionary<string, string> environment)
    {
        var usable = Settings.All.Where(setting => setting.Sources.HasFlag(Sources.Variable)).ToList();
        foreach (var (name, value) in environment.OrderBy(variable => variable.Key, StringComparer.Ordinal))
        {
            if (!name.StartsWith(Setting.VariablePrefix, StringComparison.OrdinalIgnoreCase)
                || name == FileVariable || string.IsNullOrWhiteSpace(value))
            {
                continue;
            }

            if (usable.Find(setting => Spelling.Same(setting.Variable, name)) is { } known)
            {
                yield return new(known, value, name, Environment.CurrentDirectory);
            }
            else if (!ServiceVariable().IsMatch(name))
            {
                var names = usable.Select(setting => setting.Variable).Append(FileVariable);
                var nearest = Spelling.Nearest(Unprefixed(name), names.Select(Unprefixed));
                var hint = nearest is null ? "" : $" Did you mean {Setting.VariablePrefix}{nearest}?";
                warnings.Add($"There is no setting {name}, so it is ignored.{hint}");
            }
        }
    }
}
