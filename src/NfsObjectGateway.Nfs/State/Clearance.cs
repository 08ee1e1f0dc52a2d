using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.State;

/// <summary>What a call is about to do to a file.</summary>
internal enum Intent
{
    /// <summary>Nothing that a delegation could hide or be hurt by.</summary>
    None,

    /// <summary>It must not miss what the holder of a write delegation has not sent yet.</summary>
    Read,

    /// <summary>No other client may go on trusting its cache.</summary>
    Change,
}

/// <summary>Leave to act on a file that no other client has a delegation of. Dispose of it after the act.</summary>
internal readonly struct Clearance : IDisposable
{
    private readonly DelegationTable? counted;
    private readonly FileId file;

    private Clearance(DelegationTable? counted, FileId file, bool isRefused) =>
        (this.counted, this.file, IsRefused) = (counted, file, isRefused);

    /// <summary>A delegation is being recalled, and the client should ask again.</summary>
    public bool IsRefused { get; }

    /// <param name="client">Who acts, if that is known. Its own delegation is not in its way.</param>
    public static async ValueTask<Clearance> GetAsync(ServerState state, FileId file, Intent intent, Client? client)
    {
        var counted = intent == Intent.Change ? state.Delegations : null;
        counted?.CountChange(file, 1);
        while (intent != Intent.None && state.Delegations.Exist)
        {
            Attempt attempt;
            lock (state.Gate)
            {
                attempt = state.Delegations.Clear(file, client, readersToo: intent == Intent.Change);
            }

            if (attempt.Wait is null || !await attempt.Wait)
            {
                return new(counted, file, !attempt.IsOk);
            }
        }

        return new(counted, file, isRefused: false);
    }

    /// <summary>Gets leave to remove, replace or truncate whatever has a name now.</summary>
    public static ValueTask<Clearance> GetAsync(ServerState state, in Caller caller, Place place, Client? client) =>
        state.Volume.Lookup(caller, place.Directory, place.Name.Span).Value is { Type: FileType.Regular } found
            ? GetAsync(state, found.File, Intent.Change, client)
            : default;

    public void Dispose() => counted?.CountChange(file, -1);
}
