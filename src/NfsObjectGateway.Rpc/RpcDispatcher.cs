using Microsoft.Extensions.Logging;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc;

/// <summary>Reads a call's header, runs the program that it names, and frames the reply (RFC 5531).</summary>
/// <param name="kerberos">Null denies RPCSEC_GSS, as any flavor that is not known.</param>
internal sealed partial class RpcDispatcher(
    IEnumerable<IRpcProgram> programs, ILogger logger, IAuthenticator? kerberos = null)
{
    public const uint RpcVersion = 2;
    public const uint CallMessage = 0;
    public const uint ReplyMessage = 1;
    public const int MostAuthBytes = 400;

    private const uint Denied = 1;
    private const uint WrongRpcVersion = 0;
    private const uint AuthError = 1;

    private readonly IRpcProgram[] programs = [.. programs];

    /// <summary>Encodes the reply to a call. It never throws.</summary>
    /// <param name="offersTls">Whether the connection can start TLS now.</param>
    public async ValueTask<Dispatch> DispatchAsync(RpcCall call, bool offersTls = false)
    {
        var reply = call.Reply;
        try
        {
            if (!TryReadAddress(call, out var id))
            {
                return Deny(reply, [WrongRpcVersion, RpcVersion, RpcVersion]);
            }

            if (kerberos is not null && call.Arguments.Rest is [0, 0, 0, (byte)AuthFlavor.Gss, ..])
            {
                return await kerberos.ServeAsync(call, id, this);
            }

            if (Authenticate(call, offersTls) is { } settled)
            {
                return settled;
            }

            reply.WriteZeroWords(3);
            var statusAt = reply.ReserveWord();
            call.ResultsStart = reply.Position;
            reply.Patch(statusAt, (uint)await RunAsync(call, id));
            return Dispatch.Reply;
        }
        catch (Exception e) when (e is XdrException or OperationCanceledException)
        {
            return Dispatch.Close;
        }
    }

    public static Dispatch Deny(XdrWriter reply, AuthStatus reason) => Deny(reply, [AuthError, (uint)reason]);

    /// <summary>Reads up to the credential, and begins the reply.</summary>
    /// <returns>False if the call is of another version of RPC.</returns>
    private static bool TryReadAddress(RpcCall call, out ProgramId id)
    {
        var (arguments, reply) = (call.Arguments, call.Reply);
        id = default;
        call.Xid = arguments.ReadUInt32();
        arguments.ReadChoice(CallMessage + 1);
        reply.ReserveWord();
        reply.WriteUInt32(call.Xid);
        reply.WriteUInt32(ReplyMessage);
        if (arguments.ReadUInt32() != RpcVersion)
        {
            return false;
        }

        id = new(arguments.ReadUInt32(), arguments.ReadUInt32());
        call.Procedure = arguments.ReadUInt32();
        return true;
    }

    /// <returns>Null if the call is to run.</returns>
    private static Dispatch? Authenticate(RpcCall call, bool offersTls)
    {
        var (arguments, reply) = (call.Arguments, call.Reply);
        var flavor = ReadCredential(call);
        if (flavor == AuthFlavor.Tls && offersTls && call.Procedure == 0)
        {
            reply.WriteZeroWords(2);
            reply.WriteOpaque("STARTTLS"u8);
            reply.WriteUInt32((uint)AcceptStatus.Success);
            return Dispatch.StartTls;
        }

        call.ArgumentsStart = arguments.Position;
        return flavor is AuthFlavor.None or AuthFlavor.Sys ? null : Deny(reply, AuthStatus.BadCredential);
    }

    private static AuthFlavor? ReadCredential(RpcCall call)
    {
        var arguments = call.Arguments;
        try
        {
            var flavor = (AuthFlavor)arguments.ReadUInt32();
            var length = arguments.ReadLength(MostAuthBytes);
            var end = arguments.Position + XdrWriter.Padded(length);
            call.Credential =
                flavor == AuthFlavor.Sys ? Credential.ReadSys(arguments, call.GroupRoom) : Credential.None;
            arguments.ReadFixed(end - arguments.Position);
            arguments.SkipWords(1);
            arguments.ReadOpaque(MostAuthBytes);
            return flavor;
        }
        catch (XdrException)
        {
            return null;
        }
    }

    private static Dispatch Deny(XdrWriter reply, ReadOnlySpan<uint> reason)
    {
        reply.WriteUInt32(Denied);
        foreach (var word in reason)
        {
            reply.WriteUInt32(word);
        }

        return Dispatch.Reply;
    }

    /// <summary>Runs a call whose header has been read and whose reply has been begun.</summary>
    public async ValueTask<AcceptStatus> RunAsync(RpcCall call, ProgramId id)
    {
        if (Find(id) is not { } program)
        {
            return RefuseProgram(call.Reply, id.Number);
        }

        call.Peer.LastProgram = id;
        AcceptStatus status;
        try
        {
            status = call.Procedure == 0 ? AcceptStatus.Success : await program.HandleAsync(call);
        }
        catch (XdrException)
        {
            status = AcceptStatus.GarbageArguments;
        }
        catch (Exception e) when (!call.Cancellation.IsCancellationRequested)
        {
            LogFailure(e, id.Number, id.Version, call.Procedure);
            status = AcceptStatus.SystemError;
        }
        catch (Exception e) when (e is not OperationCanceledException)
        {
            // An error would reach the application. Silence makes the client ask the next server instead.
            throw new OperationCanceledException("The server is stopping.", e);
        }

        if (status != AcceptStatus.Success)
        {
            call.Reply.Position = call.ResultsStart;
        }

        return status;
    }

    private IRpcProgram? Find(ProgramId id)
    {
        foreach (var program in programs)
        {
            if (program.Id == id)
            {
                return program;
            }
        }

        return null;
    }

    private AcceptStatus RefuseProgram(XdrWriter reply, uint number)
    {
        var versions = programs.Where(p => p.Id.Number == number).Select(p => p.Id.Version).ToList();
        if (versions.Count == 0)
        {
            return AcceptStatus.ProgramUnavailable;
        }

        reply.WriteUInt32(versions.Min());
        reply.WriteUInt32(versions.Max());
        return AcceptStatus.ProgramMismatch;
    }

    [LoggerMessage(LogLevel.Error, "Procedure {Procedure} of RPC program {Program} version {Version} failed")]
    private partial void LogFailure(Exception exception, uint program, uint version, uint procedure);
}

/// <summary>What the transport does after a call.</summary>
internal enum Dispatch
{
    Reply,

    /// <summary>Reply, then run the TLS handshake.</summary>
    StartTls,

    /// <summary>There is no reply to give.</summary>
    Close,
}
