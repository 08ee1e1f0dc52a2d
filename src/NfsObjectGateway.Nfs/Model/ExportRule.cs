using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Model;

/// <summary>Lets the clients of one network use one directory and all below it.</summary>
/// <param name="Path">From the volume's root. The directory is made if it is missing.</param>
internal sealed record ExportRule(string Path, IPNetwork Clients)
{
    /// <summary>All of the volume, for this machine alone.</summary>
    public static IReadOnlyList<ExportRule> Loopback { get; } =
        [new("/", IPNetwork.Parse("127.0.0.0/8")), new("/", IPNetwork.Parse("::1/128"))];

    public bool IsReadOnly { get; init; }

    public Squash Squash { get; init; }

    /// <summary>Who a squashed caller is, and one without a credential.</summary>
    public uint AnonymousUid { get; init; } = Credential.Nobody;

    public uint AnonymousGid { get; init; } = Credential.Nobody;

    public bool NeedsPrivilegedPort { get; init; }

    public bool NeedsTls { get; init; }

    public SecurityList Security { get; init; } = SecurityList.OnlySys;

    /// <summary>Whether the groups that the server knows of a user replace the 16 that a call carries.</summary>
    public bool LooksUpGroups { get; init; }

    public Caller Anonymous => new(AnonymousUid, AnonymousGid);

    public Protection Protection =>
        (NeedsPrivilegedPort ? Protection.PrivilegedPort : 0) | (NeedsTls ? Protection.Tls : 0);

    /// <summary>Whether it cannot tell who a caller is until the name service has answered.</summary>
    public bool Awaits(RpcCall call) =>
        call.IsAccountLate && Squash != Squash.All && (LooksUpGroups || call.Credential.Principal is not null);

    public Caller CallerOf(RpcCall call)
    {
        var (flavor, uid, gid, groups) = call.Credential;
        return (flavor, call.Account) switch
        {
            (AuthFlavor.Gss, { } account) => Squashed(account.Uid, account.Gid, account.Groups),
            (AuthFlavor.Sys, { } account) when LooksUpGroups => Squashed(uid, gid, account.Groups),
            (AuthFlavor.Sys, _) => Squashed(uid, gid, groups),
            _ => Anonymous,
        };
    }

    public Caller Squashed(uint uid, uint gid, ReadOnlyMemory<uint> groups)
    {
        if (Squash == Squash.All)
        {
            return Anonymous;
        }

        if (Squash == Squash.None)
        {
            return new(uid, gid, groups);
        }

        if (groups.Span.Contains(0u))
        {
            var mapped = groups.ToArray();
            mapped.AsSpan().Replace(0u, AnonymousGid);
            groups = mapped;
        }

        return new(uid == 0 ? AnonymousUid : uid, gid == 0 ? AnonymousGid : gid, groups);
    }
}

/// <summary>Whose ids are replaced by the anonymous ones.</summary>
internal enum Squash
{
    None,
    Root,
    All,
}
