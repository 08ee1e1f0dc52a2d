using YamlDotNet.RepresentationModel;

namespace NfsObjectGateway.Configuration;

/// <summary>One thing an operator can set, as <c>--a-name</c>, <c>NFSGW_A_NAME</c> or the key <c>a-name</c>.</summary>
internal abstract class Setting(string name, string description)
{
    public const string VariablePrefix = "NFSGW_";

    public string Name { get; } = name;

    public string Description { get; } = description;

    public Sources Sources { get; init; } = Sources.Anywhere;

    /// <summary>Its value is never shown, not even in an error.</summary>
    public bool IsSecret { get; init; }

    public string Flag => "--" + Name;

    public string Variable => VariablePrefix + Name.ToUpperInvariant().Replace('-', '_');

    public abstract Kind Kind { get; }

    /// <summary>The default as a user would write it, or null if there is none or it follows other settings.</summary>
    public string? Default { get; protected init; }

    /// <exception cref="FormatException">The message says what a value must look like.</exception>
    public abstract object? Read(YamlNode value, string folder);

    public abstract YamlNode Show(object value);
}

internal sealed class Setting<T>(string name, Kind<T> kind, string description) : Setting(name, description)
{
    public Setting(string name, Kind<T> kind, string description, T byDefault)
        : this(name, kind, description) => Default = ((YamlScalarNode)kind.Show(byDefault)).Value;

    public override Kind Kind => kind;

    public override object? Read(YamlNode value, string folder) => kind.Read(value, folder);

    public override YamlNode Show(object value) => IsSecret ? "(hidden)" : kind.Show((T)value);
}

[Flags]
internal enum Sources
{
    Flag = 1,
    Variable = 2,
    File = 4,
    Anywhere = Flag | Variable | File,
}

/// <param name="Hint">Stands for the value in help, such as <c>SIZE</c>. A switch has none.</param>
internal record Kind(string? Hint, bool IsList = false);

/// <summary>How a type of value is read and shown. Flags and variables are read as YAML scalars and lists.</summary>
/// <param name="Read">Takes the value, and the folder that a relative path starts from.</param>
internal sealed record Kind<T>(string? Hint, Func<YamlNode, string, T> Read, Func<T, YamlNode> Show) : Kind(Hint);
