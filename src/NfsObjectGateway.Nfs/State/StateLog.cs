using System.Net;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.State;

/// <summary>The log's lines about what clients lose, and about the grace period.</summary>
internal sealed partial class StateLog(IFileSystem volume, NfsServerOptions options)
{
    private readonly LineLimit limit = new(options, "losses of state");
    private readonly ILogger logger = options.Logger;

    /// <param name="cause">Completes "because".</param>
    public void Stripped(Client client, string cause)
    {
        if (client.HasState && limit.Admits(client.Address, (client.Key, cause)))
        {
            var delegations = (client as Nfs4Client)?.DelegationCount ?? 0;
            LogStripped(client.Address, client.ShownName, client.OpenCount, client.LockCount, delegations, cause);
        }
    }

    /// <param name="cause">Completes "because".</param>
    public void Revoked(Delegation delegation, string cause)
    {
        var (address, name, file) = (delegation.Holder.Address, delegation.Holder.ShownName, delegation.File.Id);
        if (!limit.Admits(address, file))
        {
            return;
        }

        // The path takes the volume's lock, which must not be waited for under that of the state.
        _ = Task.Run(() => LogRevoked(volume.PathsOf([file]).Show(file), address, name, cause));
    }

    [LoggerMessage(
        LogLevel.Information,
        "The grace period begins. Clients with state to reclaim: {Clients}. New opens and locks wait for them, for "
        + "about {Seconds} s at most, which follows 'lease'")]
    public partial void GraceBegan(int clients, int seconds);

    [LoggerMessage(LogLevel.Information, "The grace period is over. Clients that reclaimed: {Returned} of {Clients}")]
    public partial void GraceEnded(int returned, int clients);

    public void MissedGrace(IPAddress address)
    {
        if (limit.Admits(address, nameof(MissedGrace)))
        {
            LogMissedGrace(address);
        }
    }

    [LoggerMessage(LogLevel.Warning, "{Client} did not reclaim in the grace period, and has lost any locks it had")]
    private partial void LogMissedGrace(IPAddress client);

    [LoggerMessage(
        LogLevel.Warning,
        "{Client} ({Name}) lost its state (opens {Opens}, locks {Locks}, delegations {Delegations}) because {Cause}")]
    private partial void LogStripped(
        IPAddress client, string name, int opens, int locks, int delegations, string cause);

    [LoggerMessage(LogLevel.Warning, "Revoked the delegation of {Path} from {Client} ({Name}) because {Cause}")]
    private partial void LogRevoked(string path, IPAddress client, string name, string cause);
}
