using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Runs changing calls: waits for room, runs each under the lock, and waits until it is durable.</summary>
internal sealed class Transactions(
    Tuning tuning,
    Clock clock,
    VolumeLock gate,
    FileView view,
    WriteBackCache cache,
    Flusher flusher,
    Splicer splicer,
    Journal journal,
    Space space,
    EarlierCalls earlierCalls)
{
    public Transaction Begin(in Caller caller, FileStatus refusal = FileStatus.Ok) => new(view, cache, journal)
    {
        Caller = caller,
        Moment = clock.Now,
        Edges = space.Edges,
        Room = space.Room,
        MayAdd = !space.IsBucketFull,
        Refusal = journal.IsReadOnly ? FileStatus.ReadOnly : refusal,
        Earlier = earlierCalls.Find(caller.CallIdentity),
    };

    /// <param name="stopped">The result if the volume stops.</param>
    /// <param name="isStable">Whether the call must be as durable as a commit.</param>
    public async ValueTask<T> RunAsync<T>(
        Caller caller, Func<Transaction, T> call, T stopped, CancellationToken cancellation, bool isStable = false)
    {
        List<InodeId>? paused = null;
        Attempt<T> attempt;
        try
        {
            // Once a wait has failed, the call is run one last time, to be refused with the attributes of its files.
            var mayChange = true;
            while (true)
            {
                mayChange = mayChange && await journal.WaitForRoomAsync(tuning.RoomPatience, cancellation);
                attempt = gate.Answer(
                    (Owner: this, caller, call, mayChange),
                    static state => state.Owner.Try(state.caller, state.call, state.mayChange),
                    busy: default);
                if (attempt.Transaction is not { } transaction)
                {
                    return stopped;
                }

                if (transaction.Refusal != FileStatus.Ok)
                {
                    return attempt.Result;
                }

                if (!transaction.MustRunAgain)
                {
                    break;
                }

                if (transaction.Unclean is { } file)
                {
                    (paused ??= []).Add(file);
                }

                mayChange = await WaitForTurnAsync(transaction, attempt.Flush, cancellation);
            }
        }
        finally
        {
            Resume(paused);
        }

        // Even a call that changed nothing may confirm an earlier one, so it waits just as long. A change that is
        // made may not be safe to repeat, so this wait has no limit.
        var durable = isStable ? journal.Stable : journal.Acknowledged;
        var isDurable = await durable.WaitAsync(attempt.LastChange, Timeout.InfiniteTimeSpan, cancellation);
        return isDurable ? attempt.Result : stopped;
    }

    /// <summary>Runs a step on the way to a call's change, which need not be durable before that is.</summary>
    public async ValueTask<T> StepAsync<T>(Func<Transaction, T> step, T stopped, CancellationToken cancellation)
    {
        var hasRoom = await journal.WaitForRoomAsync(tuning.RoomPatience, cancellation);
        var refusal = hasRoom ? FileStatus.Ok : FileStatus.Busy;
        return gate.Answer(step, step => step(Begin(Caller.Root, refusal)), stopped);
    }

    private Attempt<T> Try<T>(in Caller caller, Func<Transaction, T> call, bool mayChange)
    {
        var transaction = Begin(caller, mayChange ? FileStatus.Ok : FileStatus.Busy);
        var result = call(transaction);
        Flush? flush = null;
        if (transaction.Unclean is { } file)
        {
            cache.Pause(file);
            flush = flusher.FlushFile(file);
        }

        return new(transaction, result, journal.LastChange, flush);
    }

    /// <returns>False if what the call needs took too long.</returns>
    private async ValueTask<bool> WaitForTurnAsync(
        Transaction transaction, Flush? flush, CancellationToken cancellation)
    {
        if (transaction.Unclean is not null)
        {
            return await flusher.WaitAsync(flush, tuning.StorePatience, cancellation);
        }

        if (transaction.Awaited is { } test)
        {
            return await splicer.WaitAsync(test, cancellation);
        }

        await Task.Yield();
        cancellation.ThrowIfCancellationRequested();
        return true;
    }

    private void Resume(List<InodeId>? paused)
    {
        if (paused is not null)
        {
            using var held = gate.Enter();
            paused.ForEach(cache.Resume);
        }
    }

    /// <summary>One run of a call. It has no transaction if the volume does not serve.</summary>
    private readonly record struct Attempt<T>(Transaction? Transaction, T Result, long LastChange, Flush? Flush);
}
