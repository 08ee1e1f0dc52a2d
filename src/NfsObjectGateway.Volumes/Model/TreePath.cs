using System.Text;

namespace NfsObjectGateway.Volumes.Model;

/// <summary>Names below some directory, which no name of it can lead out of. The default is that directory.</summary>
internal readonly record struct TreePath
{
    private const int LongestName = 255;

    // Each character stands for one byte, so that names need not be UTF-8. Null for the directory itself.
    private readonly string? bytes;

    private TreePath(string? bytes) => this.bytes = bytes is "" ? null : bytes;

    public bool IsTop => bytes is null;

    /// <summary>As a user writes it, if it starts at the volume's root.</summary>
    public string InVolume => IsTop ? "/" : $"/{this}";

    public TreePath Parent => new(bytes?[..Math.Max(bytes.LastIndexOf('/'), 0)]);

    public byte[] Name => Encoding.Latin1.GetBytes(bytes?[(bytes.LastIndexOf('/') + 1)..] ?? "");

    public IEnumerable<byte[]> Names => bytes?.Split('/').Select(Encoding.Latin1.GetBytes) ?? [];

    /// <summary>Reads a path, and passes over <c>.</c> and needless slashes.</summary>
    /// <returns>Null if it has <c>..</c>, a zero byte or a name that is too long.</returns>
    public static TreePath? TryParse(ReadOnlySpan<byte> path)
    {
        var names = Encoding.Latin1.GetString(path).Split('/').Where(name => name is not ("" or ".")).ToList();
        return names.TrueForAll(IsName) ? new TreePath(string.Join('/', names)) : null;
    }

    /// <summary>What is not UTF-8, a control character and a backslash are shown as <c>\xNN</c>.</summary>
    public static string Show(ReadOnlySpan<byte> name)
    {
        var text = new StringBuilder();
        while (!name.IsEmpty)
        {
            var isText = Rune.DecodeFromUtf8(name, out var rune, out var length) == default
                && !Rune.IsControl(rune)
                && rune.Value != '\\';
            text.Append(isText ? $"{rune}" : string.Concat(name[..length].ToArray().Select(one => $"\\x{one:x2}")));
            name = name[length..];
        }

        return text.ToString();
    }

    /// <returns>Null if that cannot be a name.</returns>
    public TreePath? TryChild(ReadOnlySpan<byte> name) =>
        Encoding.Latin1.GetString(name) is var text && IsName(text) ? Join(new(text)) : null;

    public TreePath Join(TreePath below) => new(IsTop || below.IsTop ? bytes + below.bytes : $"{bytes}/{below.bytes}");

    /// <summary>Whether another path lies below this one.</summary>
    public bool Holds(TreePath other) =>
        IsTop || other.bytes?.StartsWith(bytes + "/", StringComparison.Ordinal) == true;

    public byte[] ToArray() => Encoding.Latin1.GetBytes(bytes ?? "");

    public override string ToString() => IsTop ? "." : Show(ToArray());

    private static bool IsName(string name) =>
        name is not ("" or "." or "..") && name.Length <= LongestName && !name.AsSpan().ContainsAny('/', '\0');
}
