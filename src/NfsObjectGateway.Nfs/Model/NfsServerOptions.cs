using System.Net;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Gss;

namespace NfsObjectGateway.Nfs.Model;

internal sealed record NfsServerOptions
{
    public const int PortmapperPort = 111;

    /// <summary>Port 0 picks a free one. The IPv6 wildcard takes IPv4 too.</summary>
    public IPEndPoint Listen { get; init; } = new(IPAddress.Loopback, 2049);

    /// <summary>Who may use what. Nobody else is let in.</summary>
    public IReadOnlyList<ExportRule> Exports { get; init; } = ExportRule.Loopback;

    /// <summary>Where to serve the portmapper, on TCP and UDP, or null for nowhere. Clients look on port 111.</summary>
    public IPEndPoint? Portmapper { get; init; }

    /// <summary>The port of the clients' own portmappers, which lead to their lock managers.</summary>
    public int ClientPortmapperPort { get; init; } = PortmapperPort;

    /// <summary>
    /// How long a silent NFSv4 client is sure to keep its state. Clients are told it in whole seconds.
    /// </summary>
    public TimeSpan Lease { get; init; } = TimeSpan.FromSeconds(10);

    public bool Delegations { get; init; } = true;

    /// <summary>
    /// Lets the holder of a write delegation close a file before it has sent the data. A second client can then
    /// miss that data, or have its own overwritten by it.
    /// </summary>
    public bool UnsafeEarlyClose { get; init; }

    public IReadOnlyList<Referral> Referrals { get; init; } = [];

    /// <summary>
    /// How long a call waits for a delegation to come back before its client is told to ask again. A holder has
    /// three times this to answer CB_GETATTR, and a call is held five times this for the grace period to end.
    /// Calls that wait for the store give way to others once none has got through for this long.
    /// </summary>
    public TimeSpan Patience { get; init; } = TimeSpan.FromSeconds(1);

    public RpcLimits Limits { get; init; } = new();

    public StateLimits StateLimits { get; init; } = new();

    /// <inheritdoc cref="RpcSettings.StartTls"/>
    public Func<Stream, Stream>? StartTls { get; init; }

    /// <summary>Null serves no Kerberos.</summary>
    public Keytab? Keytab { get; init; }

    public INameService Names { get; init; } = SystemNames.Instance;

    /// <summary>The domain of owners' names. With null, any is taken, and every client is told numbers.</summary>
    public string? OwnerDomain { get; init; }

    public ICallObserver? Observer { get; init; }

    public ILogger Logger { get; init; } = NullLogger.Instance;

    public TimeProvider Time { get; init; } = TimeProvider.System;
}

/// <summary>A directory of this volume that NFSv4 clients are sent to another server for.</summary>
/// <param name="Path">The directory here, such as <c>/teams/a</c>. It is made if it is missing.</param>
/// <param name="Server">A host name or an address, which clients reach on port 2049.</param>
/// <param name="RemotePath">The directory there.</param>
internal sealed record Referral(string Path, string Server, string RemotePath = "/");
