using YamlDotNet.RepresentationModel;

namespace NfsObjectGateway.Configuration;

/// <summary>A value as the user gave it.</summary>
/// <param name="Origin">The flag, the variable, or the file and line.</param>
/// <param name="Folder">Where a relative path starts.</param>
internal sealed record Given(Setting Setting, YamlNode Value, string Origin, string Folder)
{
    public string? File { get; init; }

    public object? Read()
    {
        try
        {
            return ValueException.At(Value, () => Setting.Read(Value, Folder));
        }
        catch (ValueException e)
        {
            // An @ or a ? can mark a password or a token inside a URL.
            var text = (e.Node as YamlScalarNode)?.Value;
            var shown = text is null || Setting.IsSecret || text.IndexOfAny(['@', '?']) >= 0 ? "this" : $"'{text}'";
            var place = File is not null && e.Node.Start.Line > Value.Start.Line
                ? $"{File} line {e.Node.Start.Line}"
                : Origin;
            throw CommandException.Usage($"{place}: {shown} is not a valid {Setting.Name} setting. {e.Message}");
        }
    }
}
