using System.Net;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;

namespace NfsObjectGateway.Rpc;

internal sealed record RpcSettings
{
    public RpcLimits Limits { get; init; } = new();

    public TimeProvider Time { get; init; } = TimeProvider.System;

    public ILogger Logger { get; init; } = NullLogger.Instance;

    /// <summary>Whether an address belongs to a client. Others get few connections, for a short time.</summary>
    public Func<IPAddress, bool> IsClient { get; init; } = _ => true;

    /// <summary>
    /// Runs the TLS handshake, with blocking calls, when a client asks (RFC 9289), and gives the encrypted stream.
    /// Null refuses such requests.
    /// </summary>
    public Func<Stream, Stream>? StartTls { get; init; }
}
