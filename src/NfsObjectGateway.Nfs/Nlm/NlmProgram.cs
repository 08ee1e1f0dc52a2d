using NfsObjectGateway.Nfs.Calls;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Nlm;

/// <summary>The Network Lock Manager, version 4 (RFC 1813, appendix II; X/Open XNFS, chapter 10).</summary>
internal sealed class NlmProgram(Backend backend, HostCaller caller) : IRpcProgram
{
    public static readonly ProgramId Program = new(100021, 4);

    /// <summary>
    /// TEST, LOCK, CANCEL and UNLOCK can also be sent as messages, which have no reply and are answered by a call
    /// back. A message's number is this much above its procedure's, and its answer's this much above that.
    /// </summary>
    private const uint MessageOffset = 5;

    private readonly ServerState state = backend.State;
    private readonly GrantNotices notices = new(backend.State, caller);

    private enum Procedure : uint
    {
        Test = 1,
        Lock = 2,
        Cancel = 3,
        Unlock = 4,
        TestMessage = 6,
        CancelMessage = 8,
        UnlockMessage = 9,
        GrantedResult = 15,
        Share = 20,
        Unshare = 21,
        UnmonitoredLock = 22,
        FreeAll = 23,
    }

    public ProgramId Id => Program;

    public async ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        var procedure = (Procedure)call.Procedure;
        var isMessage = procedure is >= Procedure.TestMessage and <= Procedure.UnlockMessage;
        Func<RpcCall, XdrWriter, Task>? run = (isMessage ? procedure - MessageOffset : procedure) switch
        {
            Procedure.Test => TestAsync,
            Procedure.Lock or Procedure.UnmonitoredLock => LockAsync,
            Procedure.Cancel => CancelAsync,
            Procedure.Unlock => UnlockAsync,
            Procedure.Share => ShareAsync,
            Procedure.Unshare => UnshareAsync,
            _ => null,
        };
        if (run is null)
        {
            return Hear(call);
        }

        var results = isMessage ? new() : call.Reply;
        results.WriteOpaque(call.Arguments.ReadOpaque(Opaque.MostBytes).Span);
        await run(call, results);
        if (isMessage && backend.Exports.Admits(call.Peer.Address))
        {
            var (host, local, answer) = (call.Peer.Address, call.Peer.Local.Address, call.Procedure + MessageOffset);
            _ = caller.SendAsync(host, local, Program, answer, arguments => arguments.WriteFixed(results.Written));
        }

        return AcceptStatus.Success;
    }

    /// <summary>Takes the calls that have no results.</summary>
    private AcceptStatus Hear(RpcCall call)
    {
        if ((Procedure)call.Procedure is not (Procedure.GrantedResult or Procedure.FreeAll))
        {
            return AcceptStatus.ProcedureUnavailable;
        }

        var subject = call.Arguments.ReadOpaque(Opaque.MostBytes + 1);
        if ((Procedure)call.Procedure == Procedure.FreeAll)
        {
            state.Run(() => state.Hosts.Forget(Opaque.Text(subject), call.Peer, incarnation: null));
        }
        else if (subject.Length == sizeof(ulong))
        {
            var accepted = (NlmStatus)call.Arguments.ReadUInt32() == NlmStatus.Granted;
            state.Run(() => notices.Answer(BitConverter.ToUInt64(subject.Span), accepted));
        }

        return AcceptStatus.Success;
    }

    private async Task TestAsync(RpcCall call, XdrWriter results)
    {
        var (isExclusive, request) = (call.Arguments.ReadBool(), NlmLock.Read(call.Arguments));
        RangeLock? conflict = null;
        var status = await RunAsync(call, request, writes: false, (file, host, range) => state.Grace.IsActive
            ? NfsStatus.Grace
            : state.Locks.Test(file, new(request.OwnerOn(host), range, isExclusive), out conflict));
        results.WriteUInt32((uint)status);
        if (status == NlmStatus.Denied)
        {
            NlmLock.WriteHolder(results, conflict!);
        }
    }

    private async Task LockAsync(RpcCall call, XdrWriter results)
    {
        var arguments = call.Arguments;
        var (blocks, isExclusive, request) = (arguments.ReadBool(), arguments.ReadBool(), NlmLock.Read(arguments));
        var (reclaims, incarnation) = (arguments.ReadBool(), arguments.ReadUInt32());
        state.Run(() => state.Hosts.Forget(request.Host, call.Peer, incarnation));

        var waits = false;
        var status = await RunAsync(call, request, isExclusive, (file, host, range) =>
        {
            host.Incarnation = incarnation;
            var wanted = new RangeLock(request.OwnerOn(host), range, isExclusive);
            var attempt = Admit(host, reclaims);
            if (!attempt.IsOk)
            {
                return attempt;
            }

            attempt = state.Locks.Lock(file, wanted, out _);
            if (attempt.IsOk)
            {
                notices.Settle(file, wanted.Owner, range, accepted: true);
            }
            else if (blocks && !reclaims && IsWorthWaitingFor(attempt))
            {
                void Wake(List<RangeLock> beneath) => notices.Announce(file, wanted, beneath, request);
                waits = state.Locks.Wait(file, new(wanted, Wake, TakesLock: true, state.Now));

                // This is the answer only if there was no room to wait.
                return NfsStatus.Resource;
            }

            return attempt;
        });
        results.WriteUInt32((uint)(waits ? NlmStatus.Blocked : status));
    }

    private async Task CancelAsync(RpcCall call, XdrWriter results)
    {
        call.Arguments.ReadBool();
        var (isExclusive, request) = (call.Arguments.ReadBool(), NlmLock.Read(call.Arguments));
        results.WriteUInt32((uint)await RunAsync(call, request, writes: false, (file, host, range) =>
        {
            state.Locks.Cancel(file, new(request.OwnerOn(host), range, isExclusive));
            notices.Settle(file, request.OwnerOn(host), range, accepted: false);
            return NfsStatus.Ok;
        }));
    }

    private async Task UnlockAsync(RpcCall call, XdrWriter results)
    {
        var request = NlmLock.Read(call.Arguments);
        results.WriteUInt32((uint)await RunAsync(call, request, writes: false, (file, host, range) =>
        {
            notices.Settle(file, request.OwnerOn(host), range, accepted: true);
            return state.Locks.Unlock(request.OwnerOn(host), file, range) ? NfsStatus.Ok : NfsStatus.Resource;
        }));
    }

    /// <summary>The share reservations of Windows clients, which meet those of NFSv4 opens.</summary>
    private async Task ShareAsync(RpcCall call, XdrWriter results)
    {
        var (request, deny, access, reclaims) = ReadShare(call.Arguments);
        var status = Authorize(call, request, writes: (access & Share.Write) != 0, out var target);
        if (status == NfsStatus.Ok)
        {
            var mode = OpenMode.Of(access, target.IsReadOnly ? Share.None : deny, call.Credential.Uid);
            status = await ReserveAsync(call, request, target, mode, reclaims);
        }

        WriteShareResults(results, ToNlm(status));
    }

    private async Task<NfsStatus> ReserveAsync(
        RpcCall call, NlmLock request, Target target, OpenMode mode, bool reclaims)
    {
        using var hold = new FileHold(backend.Files, target.File);
        if (hold.Status != NfsStatus.Ok)
        {
            return hold.Status;
        }

        return await RunForHostAsync(call, request, target, host =>
        {
            var admitted = Admit(host, reclaims);
            return admitted.IsOk ? state.Opens.Open(request.OwnerOn(host), null, hold, mode, out _) : admitted;
        });
    }

    private async Task UnshareAsync(RpcCall call, XdrWriter results)
    {
        var request = ReadShare(call.Arguments).Request;
        WriteShareResults(results, await RunAsync(call, request, writes: false, (file, host, _) =>
        {
            if (state.Opens.Find(request.OwnerOn(host), file) is { } share)
            {
                state.Opens.Close(share);
            }

            return NfsStatus.Ok;
        }));
    }

    private Attempt Admit(NlmHost host, bool reclaims)
    {
        var admitted = reclaims ? state.Grace.AdmitReclaim(host, ofDelegation: false) : state.Grace.AdmitNew(host);
        return admitted.IsOk ? state.PutOnRecord(host) : admitted;
    }

    /// <summary>Finds a request's file, host and range, and runs a step on them under the state lock.</summary>
    private async Task<NlmStatus> RunAsync(
        RpcCall call, NlmLock request, bool writes, Func<FileId, NlmHost, ByteRange, Attempt> step)
    {
        var status = IsRelease(call)
            ? Identify(call, request, out var target)
            : Authorize(call, request, writes, out target);
        if (status != NfsStatus.Ok)
        {
            return ToNlm(status);
        }

        if (request.Range is not { } range)
        {
            return NlmStatus.TooBig;
        }

        return ToNlm(await RunForHostAsync(call, request, target, host => step(target.File, host, range)));
    }

    private ValueTask<NfsStatus> RunForHostAsync(
        RpcCall call, NlmLock request, Target target, Func<NlmHost, Attempt> step) => state.RunAsync(() =>
    {
        if (state.Hosts.Get(request.Host, call.Peer.Address, call.Peer.Local.Address) is not { } host)
        {
            return NfsStatus.Resource;
        }

        if (!host.Trusts(call.Peer))
        {
            return NfsStatus.Access;
        }

        host.Protection |= target.Protection;
        return step(host);
    });

    private NfsStatus Identify(RpcCall call, NlmLock request, out Target target)
    {
        var status = backend.Exports.Identify(call, request.Handle, out var export, out var file);
        target = new(file, export, default, IsReadOnly: true);
        return status;
    }

    private NfsStatus Authorize(RpcCall call, NlmLock request, bool writes, out Target target)
    {
        var status = backend.Exports.Resolve(call, request.Handle, out target);
        if (status == NfsStatus.WrongSec)
        {
            // Lock managers send AUTH_SYS whatever the mount uses (RFC 2623, section 2.4).
            status = target.Rule!.Awaits(call) ? NfsStatus.Delay : NfsStatus.Ok;
            target = target with { Caller = target.Rule.CallerOf(call) };
        }

        if (status != NfsStatus.Ok)
        {
            return status;
        }

        if (writes && target.IsReadOnly)
        {
            return NfsStatus.RoFs;
        }

        status = backend.Files.GetAttributes(target.File, out var inode).ToNfs();
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        var mayUse = Permissions.MayRead(target.Caller, inode!) || Permissions.MayWrite(target.Caller, inode!);
        return inode!.Type == FileType.Regular && mayUse ? NfsStatus.Ok : NfsStatus.Access;
    }

    private static (NlmLock Request, Share Deny, Share Access, bool Reclaims) ReadShare(XdrReader arguments)
    {
        var name = Opaque.Text(arguments.ReadOpaque(Opaque.MostBytes));
        var (handle, ownerHandle) = (arguments.ReadOpaque(Opaque.MostBytes), arguments.ReadOpaque(Opaque.MostBytes));
        var request = new NlmLock(name, handle.ToArray(), ownerHandle.ToArray(), Process: 0, Offset: 0, Length: 0);
        return (request, (Share)arguments.ReadChoice(4), (Share)arguments.ReadChoice(4), arguments.ReadBool());
    }

    private static void WriteShareResults(XdrWriter results, NlmStatus status)
    {
        results.WriteUInt32((uint)status);

        // The sequence, which no client reads.
        results.WriteUInt32(0);
    }

    /// <summary>Whether a lock was kept from its caller by another lock, or by a delegation.</summary>
    private static bool IsWorthWaitingFor(Attempt attempt) =>
        attempt != Attempt.Again && attempt.Status is NfsStatus.Denied or NfsStatus.Delay;

    private static NlmStatus ToNlm(NfsStatus status) => status switch
    {
        NfsStatus.Ok => NlmStatus.Granted,
        NfsStatus.Denied or NfsStatus.ShareDenied => NlmStatus.Denied,
        NfsStatus.Resource => NlmStatus.NoLocks,

        // This is the only answer that makes a client ask again.
        NfsStatus.Grace or NfsStatus.Delay => NlmStatus.GracePeriod,
        NfsStatus.Stale or NfsStatus.BadHandle => NlmStatus.StaleHandle,
        NfsStatus.RoFs => NlmStatus.ReadOnly,
        _ => NlmStatus.Failed,
    };

    // Letting go must work on a file that is gone, and for a caller that has lost its rights.
    private static bool IsRelease(RpcCall call) => (Procedure)call.Procedure
        is Procedure.Cancel or Procedure.Unlock or Procedure.Unshare
        or Procedure.CancelMessage or Procedure.UnlockMessage;
}
