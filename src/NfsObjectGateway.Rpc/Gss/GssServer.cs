using System.Buffers.Binary;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc.Gss;

/// <summary>The server's side of RPCSEC_GSS (RFC 2203).</summary>
/// <param name="refused">Is told why a client's ticket was not accepted.</param>
internal sealed class GssServer(Keytab keytab, RpcSettings settings, Action<RpcCall, string> refused)
    : IAuthenticator, IDisposable
{
    /// <summary>A ticket of Active Directory, which lists its user's groups, stays below this.</summary>
    private const int LongestToken = 64 << 10;

    private readonly GssContexts contexts = new(settings.Limits, settings.Time);

    public async ValueTask<Dispatch> ServeAsync(RpcCall call, ProgramId program, RpcDispatcher dispatcher)
    {
        if (GssCredential.Read(call.Arguments) is not { } credential
            || (credential.Procedure != GssProcedure.Data && call.Procedure != 0)
            || !settings.IsClient(call.Peer.Address))
        {
            return RpcDispatcher.Deny(call.Reply, AuthStatus.BadCredential);
        }

        if (credential.Procedure is GssProcedure.Init or GssProcedure.ContinueInit)
        {
            // It reads the keytab, which is not for a connection's thread to wait for.
            await Task.Run(() => Establish(call, credential.Procedure));
            return Dispatch.Reply;
        }

        // After a restart or a failover, this is what makes each client show its ticket again.
        if (contexts.Enter(credential.Handle.Span) is not { } context)
        {
            return RpcDispatcher.Deny(call.Reply, AuthStatus.GssCredentialProblem);
        }

        try
        {
            return Check(call, credential, context) ?? await RunAsync(call, credential, context, program, dispatcher);
        }
        catch (GssException)
        {
            // The call may have run, but no reply can be made. Its client sends it again, and makes a new context.
            contexts.Remove(context);
            return Dispatch.Close;
        }
        finally
        {
            contexts.Leave(context);
        }
    }

    public void Dispose() => contexts.Dispose();

    /// <summary>Starts an accepted reply whose verifier signs a number.</summary>
    private static void Accept(XdrWriter reply, SessionKey key, uint number)
    {
        Span<byte> signed = stackalloc byte[sizeof(uint)];
        BinaryPrimitives.WriteUInt32BigEndian(signed, number);
        reply.WriteUInt32(0);
        reply.WriteUInt32((uint)AuthFlavor.Gss);
        reply.WriteOpaque(key.Sign(signed));
    }

    private static void WriteOutcome(XdrWriter reply, byte[] handle, uint major, uint minor, byte[] token)
    {
        reply.WriteUInt32((uint)AcceptStatus.Success);
        reply.WriteOpaque(handle);
        reply.WriteUInt32(major);
        reply.WriteUInt32(minor);
        reply.WriteUInt32(SequenceWindow.Size);
        reply.WriteOpaque(token);
    }

    private void Establish(RpcCall call, GssProcedure procedure)
    {
        var (reply, start) = (call.Reply, call.Reply.Position);
        GssContext? context = null;
        try
        {
            // No context here is ever left half made.
            GssException.Check(procedure == GssProcedure.Init ? GssApi.Complete : GssApi.NoContext, minor: 0);
            var ticket = keytab.Accept(call.Arguments.ReadOpaque(LongestToken).Span);
            context = contexts.Add(ticket, call.Peer.Address);
            Accept(reply, context.Key, SequenceWindow.Size);
            WriteOutcome(reply, context.Handle.ToByteArray(), GssApi.Complete, 0, ticket.Answer);
        }
        catch (GssException failure)
        {
            refused(call, failure.Message);
            reply.Position = start;
            reply.WriteZeroWords(3);
            WriteOutcome(reply, [], failure.Major, failure.Minor, []);
        }
        catch (XdrException)
        {
            reply.WriteZeroWords(3);
            reply.WriteUInt32((uint)AcceptStatus.GarbageArguments);
        }
        finally
        {
            if (context is not null)
            {
                contexts.Leave(context);
            }
        }
    }

    /// <returns>Null if the call may run.</returns>
    private Dispatch? Check(RpcCall call, GssCredential credential, GssContext context)
    {
        if (credential.Signature is not { } signature)
        {
            return RpcDispatcher.Deny(call.Reply, AuthStatus.BadVerifier);
        }

        if (!context.Key.Verifies(call.Request.Bytes.AsSpan(0, credential.SignedLength), signature.Span))
        {
            return RpcDispatcher.Deny(call.Reply, AuthStatus.GssCredentialProblem);
        }

        if (contexts.HasExpired(context))
        {
            contexts.Remove(context);
            return RpcDispatcher.Deny(call.Reply, AuthStatus.GssContextProblem);
        }

        if (credential.Sequence >= GssCredential.SequenceLimit)
        {
            return RpcDispatcher.Deny(call.Reply, AuthStatus.GssContextProblem);
        }

        // Such a call gets no reply. An NFSv4 client would wait for ever, unless its connection closes.
        return context.Window.Admit(credential.Sequence) ? null : Dispatch.Close;
    }

    private async ValueTask<Dispatch> RunAsync(
        RpcCall call, GssCredential credential, GssContext context, ProgramId program, RpcDispatcher dispatcher)
    {
        var reply = call.Reply;
        Accept(reply, context.Key, credential.Sequence);
        var statusAt = reply.ReserveWord();
        if (credential.Procedure == GssProcedure.Destroy)
        {
            contexts.Remove(context);
            return Dispatch.Reply;
        }

        var body = new GssBody(context.Key, credential.Service, credential.Sequence);
        if (!body.TryOpen(call.Arguments, call.Request.Bytes))
        {
            reply.Patch(statusAt, (uint)AcceptStatus.GarbageArguments);
            return Dispatch.Reply;
        }

        call.Credential = Credential.Of(context.Principal, credential.Service);
        call.ArgumentsStart = call.Arguments.Position;
        var bodyStart = body.Begin(reply);
        call.ResultsStart = reply.Position;
        var status = await dispatcher.RunAsync(call, program);
        reply.Patch(statusAt, (uint)status);
        if (status == AcceptStatus.Success)
        {
            body.End(reply, bodyStart);
            return Dispatch.Reply;
        }

        // Only results are protected. What a failure has to say, such as the versions that there are, goes bare.
        var details = reply.Written[call.ResultsStart..].ToArray();
        reply.Position = bodyStart;
        reply.WriteFixed(details);
        return Dispatch.Reply;
    }
}
