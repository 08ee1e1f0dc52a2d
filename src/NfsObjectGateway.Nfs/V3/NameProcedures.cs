using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>LOOKUP, REMOVE, RMDIR, RENAME and LINK.</summary>
internal static class NameProcedures
{
    public static async ValueTask<NfsStatus> LookupAsync(Nfs3Call call)
    {
        var name = call.ReadPlace().Name;
        var status = call.Lookup(name.Span, out var result, out var found);
        if (status == NfsStatus.Delay && call.File.IsSnapshotList())
        {
            // Linux would sleep for five seconds, and most snapshots open much sooner.
            await call.Files.UntilSnapshotsOpenAsync(call.Cancellation);
            status = call.Lookup(name.Span, out result, out found);
        }

        if (status == NfsStatus.Ok && call.IsWrittenElsewhere(result.Value!))
        {
            using var guard = await DelegationGuard.TakeAsync(call.Backend.State, found.File, Intent.Read, null);
            status = guard.IsRefused ? NfsStatus.Delay : call.Lookup(name.Span, out result, out found);
        }

        if (status == NfsStatus.Ok)
        {
            call.Exports.WriteHandle(call.Reply, found);
            call.WritePostOp(result.Value);
        }

        call.WritePostOp(result.File);
        return status;
    }

    public static ValueTask<NfsStatus> RemoveAsync(Nfs3Call call) => UnlinkAsync(call, RemoveKind.NonDirectory);

    public static ValueTask<NfsStatus> RmDirAsync(Nfs3Call call) => UnlinkAsync(call, RemoveKind.Directory);

    public static async ValueTask<NfsStatus> RenameAsync(Nfs3Call call)
    {
        var from = call.ReadPlace();
        var refusal = call.ReadOtherPlace(out var to);
        if (refusal != NfsStatus.Ok)
        {
            call.WriteWcc(Wcc.Unchanged(call.Attributes));
            call.WriteWcc(default);
            return refusal;
        }

        var result = await call.Backend.RenameAsync(call.Caller, from, to, null, call.Cancellation);
        call.WriteWcc(result.From);
        call.WriteWcc(result.To);
        return result.Status.ToNfs();
    }

    public static async ValueTask<NfsStatus> LinkAsync(Nfs3Call call)
    {
        var refusal = call.ReadOtherPlace(out var place);
        if (refusal != NfsStatus.Ok)
        {
            call.WritePostOp(call.Attributes);
            call.WriteWcc(default);
            return refusal;
        }

        var result = await call.Files.LinkAsync(call.Caller, call.File, place, call.Cancellation);
        call.WritePostOp(result.File);
        call.WriteWcc(result.Directory);
        return result.Status.ToNfs();
    }

    private static async ValueTask<NfsStatus> UnlinkAsync(Nfs3Call call, RemoveKind kind)
    {
        var place = call.ReadPlace();
        var result = await call.Backend.RemoveAsync(call.Caller, place, kind, null, call.Cancellation);
        call.WriteWcc(result.File);
        return result.Status.ToNfs();
    }
}
