using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Nfs.Users;

/// <summary>What the name service has said.</summary>
/// <param name="IsLate">It has not answered, so it is not known whether there is a value.</param>
internal readonly record struct Answer<T>(T Value, bool IsLate = false);

/// <summary>Remembers the answers to one kind of question, those that say "no such name" too.</summary>
internal sealed class Lookups<TKey, TValue>(LookupThreads threads, NfsServerOptions options, Func<TKey, TValue> ask)
    where TKey : notnull
{
    private const int Capacity = 8 << 10;

    /// <summary>An older answer is asked for again, but is still given while that runs.</summary>
    private static readonly TimeSpan Fresh = TimeSpan.FromSeconds(30);

    /// <summary>An older one is given only if the name service fails.</summary>
    private static readonly TimeSpan Usable = TimeSpan.FromSeconds(60);

    private static readonly TimeSpan PauseAfterFailure = TimeSpan.FromSeconds(1);

    // The lock guards the entries and all in them.
    private readonly Lock gate = new();
    private readonly RecentCache<TKey, Entry> entries = new(Capacity);

    /// <summary>Gives the last answer, however old, and asks nothing.</summary>
    public Answer<TValue> Peek(TKey key)
    {
        lock (gate)
        {
            return entries.TryGet(key, out var entry) ? entry.Answer : new(default!, IsLate: true);
        }
    }

    public ValueTask<Answer<TValue>> GetAsync(TKey key)
    {
        lock (gate)
        {
            if (!entries.TryGet(key, out var entry))
            {
                entries.Set(key, entry = new());
            }

            var age = entry.Answer.IsLate ? TimeSpan.MaxValue : options.Time.GetElapsedTime(entry.AnsweredAt);
            if (age >= Fresh && entry.Asking.IsCompleted && !HasJustFailed(entry))
            {
                entry.Asking = AskAsync(key, entry);
            }

            return age < Usable || threads.IsFailing ? new(entry.Answer) : new(WaitAsync(entry, entry.Asking));
        }
    }

    private bool HasJustFailed(Entry entry) =>
        entry.FailedAt is { } at && options.Time.GetElapsedTime(at) < PauseAfterFailure;

    private async Task AskAsync(TKey key, Entry entry)
    {
        TValue value = default!;
        var isAnswered = await threads.TryRunAsync(() => value = ask(key));
        lock (gate)
        {
            var now = options.Time.GetTimestamp();
            entry.FailedAt = isAnswered ? null : now;
            if (isAnswered)
            {
                (entry.Answer, entry.AnsweredAt) = (new(value), now);
            }
        }
    }

    private async Task<Answer<TValue>> WaitAsync(Entry entry, Task asking)
    {
        await asking.WaitAsync(options.Patience * 3, options.Time)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (!asking.IsCompleted)
        {
            threads.NoteFailure("it takes too long");
        }

        lock (gate)
        {
            return entry.Answer;
        }
    }

    private sealed class Entry
    {
        public Answer<TValue> Answer { get; set; } = new(default!, IsLate: true);

        public long AnsweredAt { get; set; }

        public long? FailedAt { get; set; }

        public Task Asking { get; set; } = Task.CompletedTask;
    }
}
