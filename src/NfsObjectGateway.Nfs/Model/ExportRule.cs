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

    public Protection Protection =>
        (NeedsPrivilegedPort ? Protection.PrivilegedPort : 0) | (NeedsTls ? Protection.Tls : 0);

    public Caller CallerOf(in Credential credential)
    {
        if (Squash == Squash.All || credential.Flavor == AuthFlavor.None)
        {
            return new(AnonymousUid, AnonymousGid);
        }

        var (_, uid, gid, groups) = credential;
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
