using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.Nlm;

/// <summary>Tells hosts of the locks that they waited for, and takes back those that they no longer want.</summary>
/// <remarks>The state lock guards it.</remarks>
internal sealed class GrantNotices(ServerState state, HostCaller caller)
{
    private const uint GrantedMessage = 10;

    /// <summary>
    /// Linux asks again every 30 seconds for a lock that it waits for, which also settles the notice.
    /// </summary>
    private static readonly TimeSpan AnswerTime = TimeSpan.FromSeconds(90);

    private static readonly TimeSpan RetryTime = TimeSpan.FromSeconds(2);

    private readonly Dictionary<ulong, Notice> open = [];

    public void Announce(FileId file, RangeLock granted, List<RangeLock> beneath, NlmLock request)
    {
        var cookie = ServerState.RandomWord();
        open.Add(cookie, new(file, granted, beneath, new(TaskCreationOptions.RunContinuationsAsynchronously)));
        _ = DeliverAsync(cookie, open[cookie], request);
    }

    /// <summary>Takes a host's answer to a notice.</summary>
    public void Answer(ulong cookie, bool accepted)
    {
        if (open.Remove(cookie, out var notice))
        {
            notice.Settled.SetResult();
            if (!accepted)
            {
                state.Locks.Undo(notice.File, notice.Lock, notice.Beneath);
            }
        }
    }

    /// <summary>Settles the notices that a later request of the same owner has overtaken.</summary>
    public void Settle(FileId file, OwnerId owner, ByteRange range, bool accepted)
    {
        var overtaken = open.Where(entry => entry.Value is var (on, granted, _, _)
            && on == file && granted.Owner == owner && granted.Range.Overlaps(range));
        overtaken.Select(entry => entry.Key).ToList().ForEach(cookie => Answer(cookie, accepted));
    }

    // A notice is sent once only. A host that took the lock would refuse a second, and lose it without knowing.
    private async Task DeliverAsync(ulong cookie, Notice notice, NlmLock request)
    {
        var host = (NlmHost)notice.Lock.Owner.Client;
        var start = state.Now;
        var sent = false;
        while (!notice.Settled.Task.IsCompleted && state.Since(start) < AnswerTime
            && !state.Stopping.IsCancellationRequested)
        {
            sent = sent || await caller.SendAsync(host.Address, host.Server, NlmProgram.Program, GrantedMessage, Write);
            await state.WithinAsync(notice.Settled.Task, RetryTime);
        }

        // If the notice was sent, the host may be using the lock and keeps it. If not, the lock is taken back.
        state.Run(() => Answer(cookie, accepted: sent));

        void Write(XdrWriter arguments)
        {
            arguments.WriteOpaque(BitConverter.GetBytes(cookie));
            arguments.WriteBool(notice.Lock.IsExclusive);
            request.Write(arguments);
        }
    }

    private sealed record Notice(FileId File, RangeLock Lock, List<RangeLock> Beneath, TaskCompletionSource Settled);
}
