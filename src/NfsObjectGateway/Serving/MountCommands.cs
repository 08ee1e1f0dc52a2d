using System.Net;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Nfs;

namespace NfsObjectGateway.Serving;

internal static class MountCommands
{
    private const int StandardPort = 2049;
    private const int MostPaths = 8;

    /// <summary>What to paste on a Linux client: the first export by NFSv4 and by NFSv3, and then the next.</summary>
    public static string[] For(Config config, NfsServer server)
    {
        var (host, port) = (config.Get(Settings.Advertise) ?? HostOf(server.Address), server.Address.Port);
        var v4 = port == StandardPort ? "" : $"-o port={port} ";
        var v3 = config.Get(Settings.Portmapper) ? "vers=3" : $"vers=3,tcp,nolock,port={port},mountport={port}";
        string Command(string options, string path) =>
            $"sudo mount -t nfs {options}{Addresses.Mountable(host)}:{Quoted(path)} /mnt";

        var paths = server.ExportedPaths;
        return
        [
            Command(v4, paths[0]),
            Command($"-o {v3} ", paths[0]),
            .. paths.Take(MostPaths).Skip(1).Select(path => Command(v4, path)),
        ];
    }

    public static string HostOf(IPEndPoint listener) =>
        listener.Address.Equals(IPAddress.Any) || listener.Address.Equals(IPAddress.IPv6Any)
            ? Dns.GetHostName()
            : listener.Address.ToString();

    private static string Quoted(string path) =>
        path.All(letter => char.IsLetterOrDigit(letter) || "/._-".Contains(letter))
            ? path
            : $"'{path.Replace("'", @"'\''")}'";
}
