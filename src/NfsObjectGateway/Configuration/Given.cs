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
            throw CommandException.Usage(
                $"{PlaceOf(e.Node)}: {Quote(e.Node)} is not a valid {Setting.Name} setting. {e.Message}");
        }
    }

    /// <summary>An item of a list can be on a later line than its key.</summary>
    private string PlaceOf(YamlNode part) =>
        File is not null && part.Start.Line > Value.Start.Line ? $"{File} line {part.Start.Line}" : Origin;

    private string Quote(YamlNode part)
    {
        // An @ or a ? can mark a password or a token inside a URL.
        if (Setting.IsSecret || part is not YamlScalarNode { Value: { } text } || text.IndexOfAny(['@', '?']) >= 0)
        {
            return "this";
        }

        return $"'{text}'";
    }
}
