using System.Net;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Exports;

/// <summary>Tells the operator which setting kept a client from a path: in the log, and in a trace.</summary>
internal sealed partial class RefusalLog(NfsServerOptions options)
{
    public const string Stranger = "neither 'allow' nor 'exports' has its address";
    public const string NotExported = "no entry of 'exports' with that path has its address among the 'clients'";
    public const string MovedOut = "the directory has been moved out of its 'exports'";
    public const string OtherVolume = "its file handle is not of this 'store', so it has to mount again";
    public const string InVolume = "the volume";

    private readonly LineLimit limit = new(options, "refusals");
    private readonly LineLimit hiddenLimit = new(options, "lookups outside the exports");
    private readonly ILogger logger = options.Logger;

    /// <param name="lacking">What the export requires, and the connection does not have.</param>
    public static string For(Protection lacking) => lacking.HasFlag(Protection.Tls)
        ? "the export has 'require-tls', and the connection is plain"
        : "the export has 'require-privileged-port', and the client's port is above 1023";

    /// <returns>The status, to answer with.</returns>
    public NfsStatus Refuse(RpcCall call, string path, string reason, NfsStatus status = NfsStatus.Access)
    {
        call.Refusal = reason;
        if (limit.Admits(call.Peer.Address, (path, reason)))
        {
            LogRefusal(call.Peer.Address, path, reason);
        }

        return status;
    }

    /// <summary>Shells and desktops look for names all the time, which must not crowd out other refusals.</summary>
    public void NoteHidden(RpcCall call, string path)
    {
        call.Refusal = NotExported;
        if (hiddenLimit.Admits(call.Peer.Address, path))
        {
            LogRefusal(call.Peer.Address, path, NotExported);
        }
    }

    /// <returns>The status, to answer with.</returns>
    public NfsStatus RefuseSecurity(RpcCall call, ExportRule rule, NfsStatus status) => Refuse(
        call,
        rule.Path,
        $"the export has 'security: [{rule.Security}]', and the call has "
            + new SecurityList(SecurityList.Of(call.Credential)),
        status);

    public void RefuseKerberos(RpcCall call) => Refuse(call, "Kerberos", "'keytab' is not set");

    public void RefuseTicket(RpcCall call, string reason) =>
        Refuse(call, "Kerberos", $"its ticket is no good for 'keytab': {reason}");

    [LoggerMessage(LogLevel.Warning, "Refused {Client} the use of {Path}: {Reason}")]
    private partial void LogRefusal(IPAddress client, string path, string reason);
}
