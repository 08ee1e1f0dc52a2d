using System.Text;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Callbacks;
using NfsObjectGateway.Nfs.V4.Compounds;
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
        var identity = ReadIdentity(compound, RecordKey.Minor0);
        var callbacks = DialedCallbacks.Read(compound.Arguments, compound.Peer, compound.State);

        // Its callbacks would need a ticket of the server's for the client (RFC 7530, section 3.3.3).
        var usable = identity.Principal.IsProved ? null : callbacks;
        return compound.State.RunAsync(() => Propose(compound, identity, usable));
    }

    public static NfsStatus SetClientIdConfirm(Compound compound)
    {
        var (id, verifier) = (compound.Arguments.ReadUInt64(), compound.Arguments.ReadUInt64());
        var clients = compound.State.Clients;
        var client = clients.Find(id, usesSessions: false, compound.Peer);
        var isProposed = client?.Proposal?.Verifier == verifier;
        var isRepeated = client is { IsConfirmed: true } && client.ConfirmVerifier == verifier;
        if (client is null || !(isProposed || isRepeated))
        {
            return NfsStatus.StaleClientId;
        }

        if (client.Identity.Principal != Principal.Of(compound.Call.Credential)
            || clients.IsNameTaken(client, compound.Peer))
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

        clients.Confirm(client, compound.Peer);
        compound.RenewLease(client);
        return NfsStatus.Ok;
    }

    public static NfsStatus Renew(Compound compound)
    {
        var status = compound.Identify(compound.Arguments.ReadUInt64());
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        var client = compound.Client!;
        (client.Callbacks as DialedCallbacks)?.Probe();

        // This status makes a client return its delegations. NFSv4.0 has no other way to tell it that one is revoked.
        var isOutOfReach = client.DelegationCount > 0 && client.Callbacks is not { IsUp: true };
        return isOutOfReach || client.RevokedCount > 0 ? NfsStatus.CbPathDown : NfsStatus.Ok;
    }

    /// <summary>RFC 8881, section 18.35.4.</summary>
    public static ValueTask<NfsStatus> ExchangeIdAsync(Compound compound)
    {
        var arguments = compound.Arguments;
        var identity = ReadIdentity(compound, RecordKey.Sessions);
        var (flags, how) = (arguments.ReadUInt32(), arguments.ReadChoice(StateProtection.SecretVerifier + 1));
        if (how == StateProtection.SecretVerifier)
        {
            return new(NfsStatus.EncrAlgUnsupp);
        }

        var isProtected = how == StateProtection.MachineCredential;
        if ((flags & ~ClientFlags) != 0 || (isProtected && !compound.Call.Credential.HasIntegrity))
        {
            return new(NfsStatus.Inval);
        }

        StateProtection? agreed = isProtected ? StateProtection.Agree(arguments) : null;
        SkipImplementation(arguments);
        var isUpdate = (flags & UpdatesConfirmed) != 0;
        return compound.State.RunAsync(
            () => isUpdate ? Update(compound, identity, agreed) : Exchange(compound, identity, agreed));
    }

    public static NfsStatus DestroyClientId(Compound compound)
    {
        var clients = compound.State.Clients;
        if (clients.Find(compound.Arguments.ReadUInt64(), usesSessions: true, compound.Peer) is not { } client)
        {
            return NfsStatus.StaleClientId;
        }

        if (!compound.SpeaksFor(client))
        {
            return NfsStatus.WrongCred;
        }

        if (client.Sessions.Count > 0 || client.HasState)
        {
            return NfsStatus.ClientIdBusy;
        }

        clients.Remove(client);
        return NfsStatus.Ok;
    }

    public static NfsStatus ReclaimComplete(Compound compound)
    {
        // Reclaiming for one file system belongs to migration, which does not happen here.
        if (compound.Arguments.ReadBool())
        {
            return compound.Current.Target is null ? NfsStatus.NoFileHandle : NfsStatus.Ok;
        }

        if (compound.Client!.HasFinishedReclaim)
        {
            return NfsStatus.CompleteAlready;
        }

        compound.State.Grace.FinishReclaim(compound.Client);
        return NfsStatus.Ok;
    }

    private static Attempt Propose(Compound compound, ClientIdentity identity, DialedCallbacks? callbacks)
    {
        var (clients, peer, reply) = (compound.State.Clients, compound.Peer, compound.Reply);
        var client = clients.Find(identity, peer, confirmed: true);
        var allowed = clients.CheckPrincipal(client, identity.Principal);
        if (allowed.IsOk && client?.Identity != identity)
        {
            allowed = clients.Add(identity, peer, out client);
        }
        else if (allowed.IsOk)
        {
            clients.RemoveUnconfirmed(identity, peer);
        }

        if (allowed.Status == NfsStatus.ClidInUse)
        {
            // The other client's network id and address are left empty, so as not to reveal them.
            reply.WriteZeroWords(2);
        }

        if (!allowed.IsOk)
        {
            return allowed;
        }

        client!.Address = peer.Address;
        client.Proposal = (ServerState.RandomWord(), callbacks);
        reply.WriteUInt64(client.Id);
        reply.WriteUInt64(client.Proposal.Value.Verifier);
        return NfsStatus.Ok;
    }

    private static Attempt Exchange(Compound compound, ClientIdentity identity, StateProtection? agreed)
    {
        var clients = compound.State.Clients;
        var holder = clients.Find(identity, compound.Peer, confirmed: true);
        if (holder?.Identity == identity)
        {
            return Welcome(compound, holder, agreed);
        }

        var allowed = clients.CheckPrincipal(holder, identity.Principal);
        if (!allowed.IsOk)
        {
            return allowed;
        }

        if (holder is not null && holder.Identity.Principal != identity.Principal)
        {
            clients.Remove(holder);
        }

        var added = clients.Add(identity, compound.Peer, out var client);
        return added.IsOk ? Welcome(compound, client!, agreed) : added;
    }

    private static NfsStatus Update(Compound compound, ClientIdentity identity, StateProtection? agreed)
    {
        if (compound.State.Clients.Find(identity, compound.Peer, confirmed: true) is not { } client)
        {
            return NfsStatus.NoEnt;
        }

        if (client.Identity.Principal != identity.Principal)
        {
            return NfsStatus.Perm;
        }

        return client.Identity.Verifier == identity.Verifier ? Welcome(compound, client, agreed) : NfsStatus.NotSame;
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

    /// <summary>Notes where a client is now, and encodes the results of its EXCHANGE_ID.</summary>
    private static NfsStatus Welcome(Compound compound, Nfs4Client client, StateProtection? agreed)
    {
        if (!compound.SpeaksFor(client))
        {
            return NfsStatus.WrongCred;
        }

        (client.Address, client.ProtectsState) = (compound.Peer.Address, agreed is not null);
        var reply = compound.Reply;
        reply.WriteUInt64(client.Id);
        reply.WriteUInt32(client.CreateSequence + 1);
        reply.WriteUInt32(SupportsReferrals | WithoutPnfs | (client.IsConfirmed ? IsConfirmed : 0));
        StateProtection.Write(reply, agreed);

        // The minor id of the server owner.
        reply.WriteUInt64(0);

        // Owner and scope are the volume's, so a client reclaims from whichever node serves it next. A read-only
        // gateway shares no state with the writer or with another reader, and must not be taken for one of them.
        var reader = compound.Files.IsReadOnly ? $"/{compound.State.Boot:x}" : "";
        var name = Encoding.ASCII.GetBytes($"nfs-gateway/{compound.Files.VolumeId}{reader}");
        reply.WriteOpaque(name);
        reply.WriteOpaque(name);

        // No implementation id.
        reply.WriteUInt32(0);
        return NfsStatus.Ok;
    }
}
