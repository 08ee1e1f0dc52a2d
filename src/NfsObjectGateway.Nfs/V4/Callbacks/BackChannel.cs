using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Callbacks;

/// <summary>
/// Calls an NFSv4.1 client on a connection that it made, through one slot (RFC 8881, section 2.10.3).
/// </summary>
internal sealed class BackChannel(Nfs4Client client, ServerState state) : CallbackPath(state)
{
    private const uint Sequence = 11;
    private const uint NotifyLockOperation = 13;

    /// <summary>The words of CB_SEQUENCE's results.</summary>
    private const int SequenceResultWords = 8;

    /// <summary>
    /// Callbacks beyond this many in line fail at once. Recalls are sent again, and lock waiters poll.
    /// </summary>
    private const int MostWaiting = 1024;

    private Task lastInLine = Task.CompletedTask;
    private int waiting;

    public override bool IsUp => client.Sessions.Exists(session => session.CanCallBack);

    public override void NotifyLock(byte[] handle, string owner)
    {
        var notice = new Callback(NotifyLockOperation, () => true, arguments =>
        {
            arguments.WriteOpaque(handle);
            arguments.WriteUInt64(client.Id);
            arguments.WriteOpaque(Opaque.Bytes(owner));
        });
        _ = CallAsync(notice, _ => (bool?)true);
    }

    protected override async Task<XdrReader?> SendAsync(Callback callback)
    {
        var turn = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        try
        {
            if (Interlocked.Increment(ref waiting) > MostWaiting)
            {
                return null;
            }

            await Interlocked.Exchange(ref lastInLine, turn.Task);
            return callback.IsNeeded() ? await ExchangeAsync(callback) : null;
        }
        finally
        {
            Interlocked.Decrement(ref waiting);
            turn.SetResult();
        }
    }

    private async Task<XdrReader?> ExchangeAsync(Callback callback)
    {
        if (State.Run(FindRoute) is not var (session, connection, header))
        {
            return null;
        }

        // An unanswered callback uses up its sequence id, as reusing that could get the old callback's reply.
        // If it never arrived, the client answers SEQ_MISORDERED, and the previous id is tried.
        var (last, unanswered) = session.BackSequence;
        session.BackSequence = (last + 1, unanswered + 1);
        var reply = await InTimeAsync(limit => connection.CallAsync(
            header, arguments => Write(arguments, session.Id, last + 1, callback), limit));
        switch (ReadFirstStatus(reply))
        {
            case NfsStatus.Ok:
                session.BackSequence = (last + 1, 0);
                reply.SkipWords(SequenceResultWords);
                return ReadStatus(reply) == NfsStatus.Ok ? reply : null;
            case NfsStatus.SeqMisordered when unanswered > 0:
                session.BackSequence = (last - 1, unanswered - 1);
                return await ExchangeAsync(callback);
            default:
                session.BackSequence = (last, unanswered);
                return null;
        }
    }

    private (Session Session, IRpcConnection Connection, CallHeader Header)? FindRoute()
    {
        if (client.Sessions.FindLast(candidate => candidate.CanCallBack) is not { } session)
        {
            return null;
        }

        var program = new ProgramId(session.CallbackProgram, ProgramVersion);
        return (session, session.BackConnection!, new(program, CompoundProcedure, session.CallbackCredential!.Value));
    }

    private void Write(XdrWriter arguments, Guid session, uint sequence, Callback callback)
    {
        WriteHeader(arguments, client.MinorVersion, ident: 0, operations: 2);
        arguments.WriteUInt32(Sequence);
        arguments.WriteSessionId(session);
        arguments.WriteUInt32(sequence);

        // Slot zero, which is also the highest; no need to keep the reply; no referring calls.
        arguments.WriteZeroWords(4);
        callback.Write(arguments);
    }
}
