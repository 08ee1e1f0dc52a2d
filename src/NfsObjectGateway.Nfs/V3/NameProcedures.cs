using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>LOOKUP, REMOVE, RMDIR, RENAME and LINK.</summary>
internal static class NameProcedures
{
    public static async ValueTask<NfsStatus> LookupAsync(Nfs3Call call)
    {
        var name = call.Arguments.ReadOpaque();
        var result = call.Files.Lookup(call.Caller, call.File, name.Span);
        if (result.Value is { } delegated && call.IsWrittenElsewhere(delegated))
        {
            using var clearance = await Clearance.GetAsync(call.Backend.State, delegated.File, Intent.Read, null);
            result = clearance.IsRefused ? new(FileStatus.Busy) : call.Files.Lookup(call.Caller, call.File, name.Span);
        }

        if (result is { Status: FileStatus.Ok, Value: { } found })
        {
            call.Exports.WriteHandle(call.Reply, call.Target, found.File);
            call.WritePostOp(found);
        }

        call.WritePostOp(result.File);
        return result.Status.ToNfs();
    }

    public static ValueTask<NfsStatus> RemoveAsync(Nfs3Call call) => UnlinkAsync(call, RemoveKind.NonDirectory);

    public static ValueTask<NfsStatus> RmDirAsync(Nfs3Call call) => UnlinkAsync(call, RemoveKind.Directory);

    public static async ValueTask<NfsStatus> RenameAsync(Nfs3Call call)
    {
        var from = call.ReadPlace();
        if (call.ReadOtherPlace(out var to) is var refusal and not NfsStatus.Ok)
        {
            call.WriteWcc(Bracket.Unchanged(call.Attributes));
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
        if (call.ReadOtherPlace(out var place) is var refusal and not NfsStatus.Ok)
        {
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
