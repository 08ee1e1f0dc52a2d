using System.Security.Cryptography;
using System.Text;
using System.Text.RegularExpressions;

namespace NfsObjectGateway.Csi;

/// <summary>The ids of claims and their snapshots. Each follows from its name, so a repeated call finds it.</summary>
internal static partial class ClaimIds
{
    /// <summary>In the volume's root. It holds a directory for each claim.</summary>
    public const string DirectoryName = "csi";

    private const string SnapshotPrefix = "csi-";
    private const string HashPrefix = "x-";

    public static TreePath Directory => TreePath.TryParse(Encoding.ASCII.GetBytes(DirectoryName))!.Value;

    public static string OfClaim(string name) => IsPlain(name) ? name : Hashed(name);

    public static string OfSnapshot(string name) =>
        SnapshotPrefix + (IsPlain(name) && PastPoint.IsSnapshotName(SnapshotPrefix + name) ? name : Hashed(name));

    public static bool IsOfSnapshot(string id) => id.StartsWith(SnapshotPrefix, StringComparison.Ordinal);

    /// <returns>Null if no claim can have that id. So no id leads out of the directory.</returns>
    public static TreePath? PathOf(string id) =>
        IdPattern().IsMatch(id) ? Directory.TryChild(Encoding.ASCII.GetBytes(id)) : null;

    private static bool IsPlain(string name) =>
        IdPattern().IsMatch(name) && !name.StartsWith(HashPrefix, StringComparison.Ordinal);

    private static string Hashed(string name) =>
        HashPrefix + Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(name)).AsSpan(0, 16));

    [GeneratedRegex(@"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}\z")]
    private static partial Regex IdPattern();
}
