using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Text.RegularExpressions;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Csi;

internal sealed record MountPoint(string Source, bool IsReadOnly);

/// <summary>The kernel's mount calls. A node needs no <c>mount.nfs</c> for them.</summary>
/// <remarks>All but <see cref="At"/> can block for as long as the server is gone.</remarks>
internal static partial class Mounts
{
    private const int Detach = 2;
    private const int NoFollow = 8;

    // The options that are flags of mount(2). The NFS client reads all others itself.
    private static readonly Dictionary<string, ulong> Flags = new()
    {
        ["ro"] = 1,
        ["nosuid"] = 2,
        ["nodev"] = 4,
        ["noexec"] = 8,
        ["sync"] = 16,
        ["dirsync"] = 128,
        ["noatime"] = 1 << 10,
        ["nodiratime"] = 1 << 11,
        ["relatime"] = 1 << 21,
        ["strictatime"] = 1 << 24,
        ["lazytime"] = 1 << 25,
    };

    // These ask for the default, or mean something only to mount(8).
    private static readonly string[] Idle =
    [
        "defaults", "rw", "suid", "dev", "exec", "async", "atime", "diratime", "norelatime", "nostrictatime", "_netdev",
        "auto", "noauto", "nofail", "fg", "bg",
    ];

    /// <summary>What is mounted at a path. It never asks the server, as a stat would.</summary>
    public static MountPoint? At(string path)
    {
        // Each line is: id parent device root path options [tags] - type source options.
        const int PathField = 4, OptionsField = 5;
        var real = Path.Join(LocalFiles.WithoutLinks(Path.GetDirectoryName(path) ?? "/"), Path.GetFileName(path));
        var line = File.ReadLines("/proc/self/mountinfo")
            .Select(text => text.Split(' '))
            .LastOrDefault(fields => Unescape(fields[PathField]) == real);
        return line is null ? null : new(Unescape(line[^2]), line[OptionsField].Split(',').Contains("ro"));
    }

    /// <exception cref="IOException">Its <c>HResult</c> is the <c>errno</c>.</exception>
    public static void MountNfs(IPAddress server, string export, string path, IReadOnlyList<string> options)
    {
        var flags = options.Aggregate(0UL, (all, option) => all | Flags.GetValueOrDefault(option));
        var hasVersion = options.Any(option => option.Split('=')[0] is "vers" or "nfsvers");
        string[] version = hasVersion ? [] : ["vers=4.2"];
        var forClient = options.Where(option => !Flags.ContainsKey(option) && !Idle.Contains(option));
        var data = string.Join(',', [.. version, .. forClient, $"addr={server}"]);
        var host = server.AddressFamily == AddressFamily.InterNetworkV6 ? $"[{server}]" : $"{server}";
        LinuxCalls.Check(Mount($"{host}:{export}", path, "nfs", (nuint)flags, data));
    }

    /// <summary>The path is free before this returns, which may wait for a server that is gone.</summary>
    /// <remarks>It is never forced, as that would fail the calls of all other mounts of the same server.</remarks>
    public static void Unmount(string path) => LinuxCalls.Check(Unmount(path, Detach | NoFollow));

    public static SpaceUsage Measure(string path)
    {
        // The fields of struct statvfs, on a 64-bit system.
        const int BlockSize = 1, Blocks = 2, AvailableBlocks = 4, Files = 5, FreeFiles = 6;
        Span<long> fields = stackalloc long[32];
        LinuxCalls.Check(StatVfs(path, fields));
        return new(
            fields[Blocks] * fields[BlockSize],
            fields[AvailableBlocks] * fields[BlockSize],
            fields[Files],
            fields[FreeFiles]);
    }

    private static string Unescape(string field) =>
        OctalEscape().Replace(field, match => $"{(char)Convert.ToInt32(match.Groups[1].Value, 8)}");

    [GeneratedRegex(@"\\([0-7]{3})")]
    private static partial Regex OctalEscape();

    [LibraryImport("libc", EntryPoint = "mount", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Mount(string source, string target, string type, nuint flags, string data);

    [LibraryImport("libc", EntryPoint = "umount2", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Unmount(string target, int flags);

    [LibraryImport("libc", EntryPoint = "statvfs", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int StatVfs(string path, Span<long> fields);
}
