using System.Text;

namespace NfsObjectGateway.Transfer;

/// <summary>Turns paths into keys, which must be text that XML can carry, and back.</summary>
/// <remarks>
/// A byte that is no such text becomes the private character U+F700 plus its value. So does each byte of a name's own
/// character from that range, so no two paths get one key.
/// </remarks>
internal static class ObjectKeys
{
    private const int FirstEscape = 0xF700;

    public static string Of(TreePath path)
    {
        var key = new StringBuilder();
        for (ReadOnlySpan<byte> rest = path.ToArray(); !rest.IsEmpty;)
        {
            var isText = Rune.DecodeFromUtf8(rest, out var rune, out var length) == default
                && !Rune.IsControl(rune)
                && !IsEscape(rune)
                && rune.Value is not (0xFFFE or 0xFFFF);
            key.Append(isText ? $"{rune}" : string.Concat(rest[..length].ToArray().Select(Escape)));
            rest = rest[length..];
        }

        return key.ToString();
    }

    /// <param name="isExported">Whether an export made the key.</param>
    /// <returns>Null unless every part of the key can be a name as it stands.</returns>
    public static TreePath? PathOf(string key, bool isExported)
    {
        byte[] BytesOf(Rune rune) =>
            isExported && IsEscape(rune) ? [(byte)(rune.Value - FirstEscape)] : Encoding.UTF8.GetBytes($"{rune}");

        byte[] bytes = [.. key.EnumerateRunes().SelectMany(BytesOf)];
        return TreePath.TryParse(bytes) is { } path && path.ToArray().AsSpan().SequenceEqual(bytes) ? path : null;
    }

    private static bool IsEscape(Rune rune) => rune.Value is >= FirstEscape and <= FirstEscape + byte.MaxValue;

    private static char Escape(byte value) => (char)(FirstEscape + value);
}
