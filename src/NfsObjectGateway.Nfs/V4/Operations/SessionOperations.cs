using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Callbacks;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>The operations that make a session, tie connections to it, and end it.</summary>
internal static class SessionOperations
{
    private const int MostCachedBytes = 4096;
    private const uint WithBackChannel = 0x2;
    private const uint KnownFlags = 0x7;
    private const uint Fore = 1;
    private const uint Back = 2;
    private const uint ForeOrBoth = 3;
    private const uint BackOrBoth = 7;

    /// <summary>Less than this cannot carry a SEQUENCE, or a CB_SEQUENCE, or the reply to one.</summary>
    private const int LeastMessageBytes = 80;

    /// <summary>RFC 8881, section 18.36.</summary>
    public static NfsStatus CreateSession(Compound compound)
    {
        var (arguments, reply, clients) = (compound.Arguments, compound.Reply, compound.State.Clients);
        var (id, sequence, flags) = (arguments.ReadUInt64(), arguments.ReadUInt32(), arguments.ReadUInt32());
        var (fore, back) = (ReadChannel(arguments), ReadChannel(arguments));
        var (program, credential) = (arguments.ReadUInt32(), ReadCallbackSecurity(arguments));

        // A client that has moved says so with EXCHANGE_ID first, for which it needs its verifier.
        var client = clients.Find(id, usesSessions: true, compound.Peer);
        if (client is null || !compound.Peer.Address.Equals(client.Address))
        {
            return NfsStatus.StaleClientId;
        }

        if (client.IsConfirmed && !compound.SpeaksFor(client))
        {
            return NfsStatus.WrongCred;
        }

        if (client.CreateResults is { } results && sequence == client.CreateSequence)
        {
            reply.WriteFixed(results);
            return NfsStatus.Ok;
        }

        if (sequence != client.CreateSequence + 1)
        {
            return NfsStatus.SeqMisordered;
        }

        var isOtherUser = client.Identity.Principal != Principal.Of(compound.Call.Credential);
        if ((!client.IsConfirmed && isOtherUser) || clients.IsNameTaken(client, compound.Peer))
        {
            return NfsStatus.ClidInUse;
        }

        if ((flags & ~KnownFlags) != 0 || fore.Slots == 0)
        {
            return NfsStatus.Inval;
        }

        if (IsTooSmall(fore) || IsTooSmall(back))
        {
            return NfsStatus.TooSmall;
        }

        if (clients.AddSession(client, fore, compound.Peer) is not { } session)
        {
            return NfsStatus.NoSpc;
        }

        clients.Confirm(client, compound.Peer);
        client.MinorVersion = compound.MinorVersion;
        client.Callbacks ??= new BackChannel(client, compound.State);
        (session.CallbackProgram, session.CallbackCredential) = (program, credential);
        session.BackConnection = (flags & WithBackChannel) != 0 ? compound.Call.Connection : null;

        var start = reply.Position;
        reply.WriteSessionId(session.Id);
        reply.WriteUInt32(sequence);
        reply.WriteUInt32(flags & WithBackChannel);
        WriteChannel(reply, session.Limits);
        WriteChannel(reply, back with { Slots = Math.Min(back.Slots, 1) });
        (client.CreateSequence, client.CreateResults) = (sequence, reply.Written[start..].ToArray());
        return NfsStatus.Ok;
    }

    public static NfsStatus DestroySession(Compound compound)
    {
        var id = compound.Arguments.ReadSessionId();
        if (compound.State.Clients.Find(id, compound.Peer) is not { } session)
        {
            return NfsStatus.BadSession;
        }

        if (!compound.SpeaksFor(session.Client))
        {
            return NfsStatus.WrongCred;
        }

        if (session == compound.Session && compound.OperationIndex + 1 < compound.OperationCount)
        {
            return NfsStatus.NotOnlyOp;
        }

        compound.State.Clients.Remove(session);
        return NfsStatus.Ok;
    }

    /// <summary>Any connection may carry a session's calls, so only the back channel needs remembering.</summary>
    public static NfsStatus BindConnToSession(Compound compound)
    {
        var (id, direction) = (compound.Arguments.ReadSessionId(), compound.Arguments.ReadUInt32());
        compound.Arguments.ReadBool();
        if (compound.OperationCount > 1)
        {
            return NfsStatus.NotOnlyOp;
        }

        if (compound.State.Clients.Find(id, compound.Peer) is not { } session)
        {
            return NfsStatus.BadSession;
        }

        if (!compound.SpeaksFor(session.Client))
        {
            return NfsStatus.WrongCred;
        }

        if (direction is not (Fore or Back or ForeOrBoth or BackOrBoth))
        {
            return NfsStatus.Inval;
        }

        if (direction != Fore)
        {
            session.BackConnection = compound.Call.Connection;
        }

        compound.Reply.WriteSessionId(id);
        compound.Reply.WriteUInt32(direction & (Fore | Back));
        compound.Reply.WriteBool(false);
        return NfsStatus.Ok;
    }

    public static NfsStatus BackchannelCtl(Compound compound)
    {
        var (program, credential) = (compound.Arguments.ReadUInt32(), ReadCallbackSecurity(compound.Arguments));
        if (credential is null)
        {
            return NfsStatus.EncrAlgUnsupp;
        }

        (compound.Session!.CallbackProgram, compound.Session.CallbackCredential) = (program, credential);
        return NfsStatus.Ok;
    }

    private static bool IsTooSmall(ChannelLimits channel) =>
        Math.Min(channel.Request, channel.Reply) < LeastMessageBytes;

    /// <summary>Reads what a client asks for, cut down to what the server gives.</summary>
    private static ChannelLimits ReadChannel(XdrReader arguments)
    {
        arguments.SkipWords(1);
        var channel = new ChannelLimits(
            AtMost(RpcLimits.RecordBytes),
            AtMost(Compound.LongestReply),
            AtMost(MostCachedBytes),
            AtMost(Compound.MostOperations),
            AtMost(int.MaxValue));

        // The RDMA depth.
        arguments.SkipWords(arguments.ReadLength(1));
        return channel;

        int AtMost(int most) => (int)Math.Min(arguments.ReadUInt32(), most);
    }

    private static void WriteChannel(XdrWriter reply, ChannelLimits channel)
    {
        var (request, response, cached, operations, slots) = channel;
        foreach (var word in (ReadOnlySpan<int>)[0, request, response, cached, operations, slots, 0])
        {
            reply.WriteUInt32((uint)word);
        }
    }

    /// <returns>The first credential offered that the server can send.</returns>
    private static Credential? ReadCallbackSecurity(XdrReader arguments)
    {
        Credential? first = null;
        for (var left = arguments.ReadLength(); left > 0; left--)
        {
            switch (arguments.ReadUInt32())
            {
                case (uint)AuthFlavor.None:
                    first ??= Credential.None;
                    break;
                case (uint)AuthFlavor.Sys:
                    var sys = Credential.ReadSys(arguments, new uint[Credential.MostGroups]);
                    first ??= sys;
                    break;
                case (uint)AuthFlavor.Gss:
                    arguments.SkipWords(1);
                    arguments.ReadOpaque();
                    arguments.ReadOpaque();
                    break;
                default:
                    throw new XdrException("There is no such flavor for callbacks.");
            }
        }

        return first;
    }
}
