using System.Globalization;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Transfer;

/// <summary>A file's attributes as an object's own headers. Those that AWS's file services have are theirs.</summary>
internal static class ObjectHeaders
{
    /// <summary>Changes with the file, and tells that an export wrote the object.</summary>
    public const string Version = "nfsgw-version";

    /// <summary>Present if the file has holes, which the object fills with zeros.</summary>
    public const string Sparse = "nfsgw-sparse";

    private const string Owner = "file-owner";
    private const string Group = "file-group";
    private const string Permissions = "file-permissions";
    private const string Mtime = "file-mtime";
    private const string Atime = "file-atime";
    private const string Device = "nfsgw-device";
    private const string LinkedTo = "nfsgw-link";
    private const string Attributes = "nfsgw-attributes";
    private const string AccessAcl = "nfsgw-acl";
    private const string DefaultAcl = "nfsgw-default-acl";

    // S3's limit on the names and values of an object's own headers together.
    private const int MostBytes = 2048;

    public static string VersionOf(TreeEntry entry) =>
        $"{entry.Version():x16}{System.IO.Hashing.XxHash3.HashToUInt64(entry.LinkedTo?.ToArray()):x16}";

    /// <summary>Whether an export wrote two objects as the first and a further name of one file.</summary>
    public static bool IsFirstNameOf(Dictionary<string, string> first, Dictionary<string, string> further)
    {
        // The first half of a version is the file's own.
        static string? FileOf(Dictionary<string, string> headers) =>
            headers.TryGetValue(Version, out var version) ? version[..(version.Length / 2)] : null;

        return !first.ContainsKey(LinkedTo) && FileOf(first) is { } file && file == FileOf(further);
    }

    /// <exception cref="EntryException">They do not fit.</exception>
    public static Dictionary<string, string> Of(TreeEntry entry, bool isSparse)
    {
        var isDevice = entry.Type is FileType.BlockDevice or FileType.CharacterDevice;
        var attributes = entry.Attributes.Select(one => $"{Base64(one.Name)}:{Base64(one.Value)}");
        var headers = new Dictionary<string, string>
        {
            [Owner] = $"{entry.Uid}",
            [Group] = $"{entry.Gid}",
            [Permissions] = "0" + Convert.ToString(UnixModes.BitsOf(entry.Type) | (uint)entry.Mode, 8),
            [Mtime] = $"{entry.Mtime.Value}ns",
            [Atime] = $"{entry.Atime.Value}ns",
            [Version] = VersionOf(entry),
            [Sparse] = isSparse ? "true" : "",
            [Device] = isDevice ? $"{entry.Device.Major},{entry.Device.Minor}" : "",
            [LinkedTo] = Base64(entry.LinkedTo?.ToArray() ?? []),
            [Attributes] = string.Join(',', attributes),
            [AccessAcl] = $"{entry.AccessAcl}",
            [DefaultAcl] = $"{entry.Acls?.Default}",
        }.Where(header => header.Value.Length > 0).ToDictionary();
        return headers.Sum(header => header.Key.Length + header.Value.Length) <= MostBytes
            ? headers
            : throw new EntryException("has more extended attributes and ACL entries than an object's headers hold");
    }

    /// <summary>Lays the headers that are there over an entry's attributes.</summary>
    /// <exception cref="EntryException">One of them makes no sense.</exception>
    public static TreeEntry Apply(TreeEntry entry, Dictionary<string, string> headers)
    {
        T Read<T>(string name, Func<string, T> parse, T otherwise)
        {
            try
            {
                return headers.TryGetValue(name, out var text) ? parse(text) : otherwise;
            }
            catch (Exception failure) when (failure is FormatException or OverflowException or ArgumentException)
            {
                throw new EntryException($"has a header {name} that makes no sense");
            }
        }

        var mode = Read(Permissions, text => Convert.ToUInt32(text, 8), (uint)entry.Mode);
        var mtime = Read(Mtime, ParseTime, entry.Mtime);
        return entry with
        {
            Type = entry.Type == FileType.Directory ? entry.Type : UnixModes.TypeOf(mode) ?? entry.Type,
            Mode = UnixModes.PermissionsOf(mode),
            Uid = Read(Owner, ParseNumber, entry.Uid),
            Gid = Read(Group, ParseNumber, entry.Gid),
            Mtime = mtime,
            Atime = Read(Atime, ParseTime, mtime),
            Device = Read(Device, text => Pair(text, ',', ParseNumber, (a, b) => new DeviceNumber(a, b)), default),
            LinkedTo = Read(LinkedTo, text => TreePath.TryParse(Convert.FromBase64String(text)), null),
            Attributes = Read(Attributes, text => text.Split(',').Select(ParseAttribute).ToList(), []),
            Acls = FileAcls.Of(Read<Acl?>(AccessAcl, ParseAcl, null), Read<Acl?>(DefaultAcl, ParseAcl, null)),
        };
    }

    private static string Base64(byte[] bytes) => Convert.ToBase64String(bytes);

    private static Acl ParseAcl(string text) => AclText.Parse(text, idOf: (_, _) => null);

    private static uint ParseNumber(string text) => uint.Parse(text, CultureInfo.InvariantCulture);

    // Without a unit it is milliseconds.
    private static Timestamp ParseTime(string text) => text.EndsWith("ns", StringComparison.Ordinal)
        ? new(long.Parse(text[..^2], CultureInfo.InvariantCulture))
        : new(checked(long.Parse(text, CultureInfo.InvariantCulture) * 1_000_000));

    private static ExtendedAttribute ParseAttribute(string text) =>
        Pair(text, ':', Convert.FromBase64String, (name, value) => new ExtendedAttribute(name, value));

    private static T Pair<TPart, T>(string text, char between, Func<string, TPart> parse, Func<TPart, TPart, T> join) =>
        text.Split(between) is [var one, var other] ? join(parse(one), parse(other)) : throw new FormatException();
}
