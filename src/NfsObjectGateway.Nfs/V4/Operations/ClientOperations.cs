using System.Text;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Callbacks;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>The operations that begin, renew and end a client id.</summary>
internal static class ClientOperations
{
    private const uint SupportsReferrals = 0x1;
    private const uint WithoutPnfs = 0x1_0000;
    private const uint UpdatesConfirmed = 0x4000_0000;
    private const uint IsConfirmed = 0x8000_0000;

    /// <summary>The flags that a client may send (RFC 8881, section 18.35.1).</summary>
    private const uint ClientFlags = UpdatesConfirmed | 0x7_0103;

    /// <summary>RFC 7530, section 16.33.5.</summary>
    public static ValueTask<NfsStatus> SetClientIdAsync(Compound compound)
    {
        var (state, arguments, reply) = (compound.State, compound.Arguments, compound.Reply);
        var identity = ReadIdentity(compound, RecordKey.Minor0);
        var callbacks = DialedCallbacks.Read(arguments, compound.Call.Peer, state);
        var address = compound.Call.Peer.Address;
        return state.RunAsync(() =>
        {
            var client = state.Clients.Find(identity.Key, confirmed: true);
            var attempt = state.Clients.Yield(client, identity, address);
            if (attempt.Status == NfsStatus.ClidInUse)
            {
                // The network id and the address of the other, which are not this client's to know.
                reply.WriteZeroWords(2);
            }
            else if (attempt.IsOk && client?.Identity != identity)
            {
                attempt = state.Clients.Add(identity, address, out client);
            }
            else if (attempt.IsOk && state.Clients.Find(identity.Key, confirmed: false) is { } replaced)
            {
                state.Clients.Remove(replaced);
            }

            if (attempt.IsOk)
            {
                client!.Address = address;
                client.Proposal = (ServerState.RandomWord(), callbacks);
                reply.WriteUInt64(client.Id);
                reply.WriteUInt64(client.Proposal.Value.Verifier);
            }

            return attempt;
        });
    }

    public static NfsStatus SetClientIdConfirm(Compound compound)
    {
        var (id, verifier) = (compound.Arguments.ReadUInt64(), compound.Arguments.ReadUInt64());
        var clients = compound.State.Clients;
        lock (compound.State.Gate)
        {
            var client = clients.Find(id, usesSessions: false);
            var isProposed = client?.Proposal?.Verifier == verifier;
            if (client is null || !(isProposed || (client.IsConfirmed && client.ConfirmVerifier == verifier)))
            {
                return NfsStatus.StaleClientId;
            }

            if (client.Identity.Principal != Principal.Of(compound.Call.Credential) || IsTaken(clients, client))
            {
                return NfsStatus.ClidInUse;
            }

            if (isProposed)
            {
                client.Callbacks?.Close();
                (client.ConfirmVerifier, client.Callbacks) = client.Proposal!.Value;
                client.Proposal = null;
                (client.Callbacks as DialedCallbacks)?.Probe();
            }

            clients.Confirm(client);
            compound.Attribute(client);
            return NfsStatus.Ok;
        }
    }

    /// <summary>
    /// Whether a stranger has gained state under a client's name since the client proposed it.
    /// </summary>
    public static bool IsTaken(ClientTable clients, Nfs4Client client) =>
        clients.Find(client.Key, confirmed: true) is { HasState: true } holder
        && holder.IsStranger(client.Identity, client.Address);

    public static NfsStatus Renew(Compound compound)
    {
        var id = compound.Arguments.ReadUInt64();
        lock (compound.State.Gate)
        {
            var status = compound.Identify(id);
            (compound.Client?.Callbacks as DialedCallbacks)?.Probe();
            return status == NfsStatus.Ok && compound.Client is { Callbacks: not { IsUp: true } } client
                && client.DelegationCount > client.RevokedCount
                    ? NfsStatus.CbPathDown
                    : status;
        }
    }

    /// <summary>RFC 8881, section 18.35.4.</summary>
    public static ValueTask<NfsStatus> ExchangeIdAsync(Compound compound)
    {
        var (state, arguments) = (compound.State, compound.Arguments);
        var identity = ReadIdentity(compound, RecordKey.Sessions);
        var (flags, protection) = (arguments.ReadUInt32(), arguments.ReadChoice(3));
        if ((flags & ~ClientFlags) != 0 || protection != 0)
        {
            // Both kinds of state protection need RPCSEC_GSS.
            return new(protection == 2 ? NfsStatus.EncrAlgUnsupp : NfsStatus.Inval);
        }

        SkipImplementation(arguments);
        var address = compound.Call.Peer.Address;
        return state.RunAsync(() =>
        {
            var client = state.Clients.Find(identity.Key, confirmed: true);
            var attempt = (flags & UpdatesConfirmed) == 0 ? state.Clients.Yield(client, identity, address)
                : client is null ? NfsStatus.NoEnt
                : client.Identity.Principal != identity.Principal ? NfsStatus.Perm
                : client.Identity.Verifier != identity.Verifier ? NfsStatus.NotSame
                : NfsStatus.Ok;
            if (attempt.IsOk && client is not null && client.Identity.Principal != identity.Principal)
            {
                state.Clients.Remove(client);
            }

            if (attempt.IsOk && client?.Identity != identity)
            {
                attempt = state.Clients.Add(identity, address, out client);
            }

            if (attempt.IsOk)
            {
                client!.Address = address;
                WriteExchangeResults(compound, client);
            }

            return attempt;
        });
    }

    public static NfsStatus DestroyClientId(Compound compound)
    {
        var id = compound.Arguments.ReadUInt64();
        lock (compound.State.Gate)
        {
            var client = compound.State.Clients.Find(id, usesSessions: true);
            if (client is null || client.Sessions.Count > 0 || client.HasState)
            {
                return client is null ? NfsStatus.StaleClientId : NfsStatus.ClientIdBusy;
            }

            compound.State.Clients.Remove(client);
            return NfsStatus.Ok;
        }
    }

    public static NfsStatus ReclaimComplete(Compound compound)
    {
        // Reclaiming for one file system belongs to migration, which does not happen here.
        if (compound.Arguments.ReadBool())
        {
            return compound.Current.Target is null ? NfsStatus.NoFileHandle : NfsStatus.Ok;
        }

        lock (compound.State.Gate)
        {
            if (compound.Client!.HasFinishedReclaim)
            {
                return NfsStatus.CompleteAlready;
            }

            compound.State.Grace.FinishReclaim(compound.Client);
            return NfsStatus.Ok;
        }
    }

    private static ClientIdentity ReadIdentity(Compound compound, string kind)
    {
        var verifier = compound.Arguments.ReadUInt64();
        return new(new(kind, compound.Arguments.ReadOwnerName()), verifier, Principal.Of(compound.Call.Credential));
    }

    private static void SkipImplementation(XdrReader arguments)
    {
        if (arguments.ReadLength(1) == 1)
        {
            arguments.ReadOpaque();
            arguments.ReadOpaque();
            arguments.SkipWords(3);
        }
    }

    private static void WriteExchangeResults(Compound compound, Nfs4Client client)
    {
        var reply = compound.Reply;
        reply.WriteUInt64(client.Id);
        reply.WriteUInt32(client.CreateSequence + 1);
        reply.WriteUInt32(SupportsReferrals | WithoutPnfs | (client.IsConfirmed ? IsConfirmed : 0));

        // No state protection, and the minor id of the server owner.
        reply.WriteZeroWords(3);

        // Owner and scope are the volume's, so a client reclaims from whichever node serves it next. A read-only
        // gateway shares no state with the writer or with another reader, and must not be taken for one of them.
        var reader = compound.Files.IsReadOnly ? $"/{compound.State.Boot:x}" : "";
        var name = Encoding.ASCII.GetBytes($"nfs-gateway/{compound.Files.VolumeId}{reader}");
        reply.WriteOpaque(name);
        reply.WriteOpaque(name);

        // No implementation id.
        reply.WriteUInt32(0);
    }
}
