using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Calls;

/// <summary>Tells the observer of calls that have ended.</summary>
internal sealed class CallWatch(IFileSystem files, NfsServerOptions options)
{
    /// <summary>Clients ask for every right at once, and few files are meant to be run.</summary>
    private const AccessRights Notable = AccessRights.Read | AccessRights.Lookup | AccessRights.Modify;

    private static readonly CallKind Mount = new("3", "MOUNT");

    private readonly ICallObserver? observer = options.Observer;
    private readonly Explanations explanations = new(files);

    /// <summary>An NFSv3 call or an NFSv4 operation has ended.</summary>
    /// <param name="isRoutine">Whether it is left out of a trace unless it failed.</param>
    public void Completed(
        RpcCall call, CallKind kind, in Target target, CallNotes notes, NfsStatus status, long start, bool isRoutine)
    {
        if (observer is null)
        {
            return;
        }

        var latency = options.Time.GetElapsedTime(start);
        observer.Completed(new(kind, status, latency, notes.BytesRead, notes.BytesWritten));
        var withheld = notes.Withheld & Notable;
        var isFailure = status != NfsStatus.Ok || withheld != AccessRights.None;
        if ((isRoutine && !isFailure) || !observer.Traces(call.Peer.Address, isFailure))
        {
            return;
        }

        var file = notes.Linked ?? target.File;
        observer.Trace(Describe(call, kind, target, status, latency) with
        {
            Subject = Shown(notes.Name) ?? (file == default ? null : new(file, null)),
            Destination = Shown(notes.NewName),
            Bytes = notes.BytesRead + notes.BytesWritten,
            Reason = isFailure ? explanations.Of(call, target, notes, status, withheld) : null,
        });
    }

    /// <summary>An NFSv3 call or a whole COMPOUND has ended.</summary>
    public void Served(RpcCall call, in Target target, NfsStatus status, int bytesRead, int bytesWritten) =>
        observer?.Served(
            new(call.Peer.Address, target.Rule?.Path, target.File, status != NfsStatus.Ok, bytesRead, bytesWritten));

    public void Mounted(RpcCall call, string path, in Target target, NfsStatus status, long start)
    {
        if (observer?.Traces(call.Peer.Address, status != NfsStatus.Ok) == true)
        {
            var traced = Describe(call, Mount, target, status, options.Time.GetElapsedTime(start));
            observer.Trace(traced with { Subject = new(null, path), Reason = call.Refusal });
        }
    }

    private static TracedPlace? Shown(Place? place) => place is var (directory, name)
        ? new(directory, TreePath.Show(name.Span[..Math.Min(name.Length, FileLimits.NameLength)]))
        : null;

    private TracedCall Describe(RpcCall call, CallKind kind, in Target target, NfsStatus status, TimeSpan latency)
    {
        var user = target.Rule is null ? call.Credential.Uid : target.Caller.Uid;
        return new(options.Time.GetUtcNow(), call.Peer.Address, user, kind, status, latency);
    }
}
