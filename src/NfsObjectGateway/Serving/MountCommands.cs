using System.Net;
using NfsObjectGateway.Configuration;

namespace NfsObjectGateway.Serving;

internal static class MountCommands
{
    private const int StandardPort = 2049;

    /// <summary>What to paste on a Linux client: for NFSv4, and then for NFSv3.</summary>
    public static string[] For(Config config, IPEndPoint listener)
    {
        var (host, port) = (config.Get(Settings.Advertise) ?? HostOf(listener), listener.Port);
        var v4 = port == StandardPort ? "" : $"-o port={port} ";
        var v3 = config.Get(Settings.Portmapper) ? "vers=3" : $"vers=3,tcp,nolock,port={port},mountport={port}";
        var target = $"{Addresses.Mountable(host)}:/ /mnt";
        return [$"sudo mount -t nfs {v4}{target}", $"sudo mount -t nfs -o {v3} {target}"];
    }

    public static string HostOf(IPEndPoint listener) =>
        listener.Address.Equals(IPAddress.Any) || listener.Address.Equals(IPAddress.IPv6Any)
            ? Dns.GetHostName()
            : listener.Address.ToString();
}
