namespace NfsObjectGateway.Nfs.State;

/// <summary>How a step under the state lock ended: with a status, or with something to wait for outside it.</summary>
/// <param name="Wait">If this gives true the step runs again. Otherwise the status stands.</param>
internal readonly record struct Attempt(NfsStatus Status, Task<bool>? Wait = null)
{
    public static Attempt Again { get; } = After(Task.FromResult(true));

    public bool IsOk => Status == NfsStatus.Ok;

    public static implicit operator Attempt(NfsStatus status) => new(status);

    public static Attempt After(Task<bool> wait) => new(NfsStatus.Delay, wait);

    /// <summary>Goes on if a record is durable, and otherwise waits for it.</summary>
    public static Attempt Once(Task<bool> stored) =>
        stored is { IsCompletedSuccessfully: true, Result: true } ? NfsStatus.Ok : After(stored);
}
