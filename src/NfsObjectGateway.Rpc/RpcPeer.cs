using System.IO.Hashing;
using System.Net;

namespace NfsObjectGateway.Rpc;

/// <summary>The two ends of a connection or a datagram. IPv4 addresses are never in their IPv6 form.</summary>
internal sealed class RpcPeer(EndPoint remote, EndPoint local)
{
    public IPEndPoint Remote { get; } = Plain(remote);

    public IPEndPoint Local { get; } = Plain(local);

    public IPAddress Address => Remote.Address;

    /// <summary>Equal for all connections from one address.</summary>
    public long AddressHash { get; } =
        (long)XxHash3.HashToUInt64(Plain(remote).Address.GetAddressBytes());

    /// <summary>Whether its port is one that only root can use.</summary>
    public bool IsPrivileged => Remote.Port < 1024;

    public bool UsesTls { get; set; }

    /// <summary>What its last call was addressed to, which tells what kind of client it is.</summary>
    public ProgramId LastProgram { get; set; }

    private static IPEndPoint Plain(EndPoint end)
    {
        var ip = (IPEndPoint)end;
        return ip.Address.IsIPv4MappedToIPv6 ? new(ip.Address.MapToIPv4(), ip.Port) : ip;
    }
}
