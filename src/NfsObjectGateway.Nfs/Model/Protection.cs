using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Model;

/// <summary>What an export can require of a connection. The values are part of the stored format.</summary>
[Flags]
internal enum Protection : uint
{
    None = 0,
    PrivilegedPort = 1,
    Tls = 2,
}

internal static class ProtectionCheck
{
    public static Protection Offers(this RpcPeer peer) =>
        (peer.IsPrivileged ? Protection.PrivilegedPort : 0) | (peer.UsesTls ? Protection.Tls : 0);

    public static bool Has(this RpcPeer peer, Protection required) => (required & ~peer.Offers()) == 0;
}
