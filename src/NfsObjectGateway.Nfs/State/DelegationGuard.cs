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

/// <summary>
/// Recalls the delegations that conflict with a call. For a change, it also keeps new ones from being granted until
/// it is disposed of.
/// </summary>
internal readonly struct DelegationGuard : IDisposable
{
    private readonly ChangeTracker? changes;
    private readonly FileId file;

    private DelegationGuard(ChangeTracker? changes, FileId file, bool isRefused) =>
        (this.changes, this.file, IsRefused) = (changes, file, isRefused);

    /// <summary>A delegation is still being recalled, and the client should ask again.</summary>
    public bool IsRefused { get; }

    /// <param name="client">Who acts, if that is known. Its own delegation is not in its way.</param>
    public static async ValueTask<DelegationGuard> TakeAsync(
        ServerState state, FileId file, Intent intent, Client? client)
    {
        var changes = intent == Intent.Change ? state.Changes : null;
        changes?.Begin(file);
        var isClear = intent == Intent.None || !state.Changes.HasDelegations
            || await RecallAsync(state, file, intent, client) == NfsStatus.Ok;
        return new(changes, file, isRefused: !isClear);
    }

    public void Dispose() => changes?.End(file);

    private static ValueTask<NfsStatus> RecallAsync(ServerState state, FileId file, Intent intent, Client? client) =>
        state.RunAsync(() => state.Delegations.RecallConflicts(file, client, readersToo: intent == Intent.Change));
}
