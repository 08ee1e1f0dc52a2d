using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Runs changing calls: waits for room, runs each under the lock, and waits until it is durable.</summary>
internal sealed class Transactions(
    VolumeOptions options,
    VolumeEnvironment environment,
    Lifetime lifetime,
    VolumeLock gate,
    Tables tables,
    EpochCounter ids,
    FileView view,
    WriteBackCache cache,
    Flusher flusher,
    Journal journal)
{
    // A client sends a call again as soon as it has reconnected. Much later, the same identity is a coincidence.
    private static readonly TimeSpan RepeatWindow = TimeSpan.FromMinutes(10);

    private readonly long started = environment.Time.GetTimestamp();

    private readonly Dictionary<ulong, InodeId> earlierCalls = tables.Records.Calls()
        .DistinctBy(call => call.Identity)
        .ToDictionary(call => call.Identity, call => call.Inode);

    public Transaction Begin(in Caller caller, FileStatus refusal = FileStatus.Ok) => new(view, cache, journal)
    {
        Caller = caller,
        Moment = new Moment(environment.Now, ids.Epoch),
        Refusal = journal.IsReadOnly ? FileStatus.ReadOnly : refusal,
        Earlier = earlierCalls.TryGetValue(caller.CallIdentity, out var made)
            && environment.Time.GetElapsedTime(started) < RepeatWindow
                ? made
                : null,
    };

    /// <param name="stopped">The result if the volume stops.</param>
    /// <param name="isStable">Whether the call must be as durable as a commit.</param>
    public async ValueTask<T> RunAsync<T>(
        Caller caller, Func<Transaction, T> call, T stopped, CancellationToken cancellation, bool isStable = false)
    {
        List<InodeId>? paused = null;
        T result;
        long number;
        try
        {
            var isReady = true;
            while (true)
            {
                isReady = isReady && await journal.WaitForRoomAsync(options.Tuning.RoomPatience, cancellation);
                Flush? flush;
                using (gate.Enter())
                {
                    if (!gate.IsServing)
                    {
                        return stopped;
                    }

                    var transaction = Begin(caller, isReady ? FileStatus.Ok : FileStatus.Busy);
                    result = call(transaction);
                    if (transaction.Refusal != FileStatus.Ok)
                    {
                        return result;
                    }

                    if (transaction.Unclean is not { } file)
                    {
                        // Even a call that changed nothing may confirm an earlier one, so it waits just as long.
                        number = journal.LastChange;
                        break;
                    }

                    cache.Pause(file);
                    (paused ??= []).Add(file);
                    flush = flusher.FlushFile(file);
                }

                isReady = await flusher.WaitAsync(flush, options.Tuning.StorePatience, cancellation);
            }
        }
        catch (MetadataException failure)
        {
            lifetime.Fail(failure);
            return stopped;
        }
        finally
        {
            if (paused is not null)
            {
                using (gate.Enter())
                {
                    paused.ForEach(cache.Resume);
                }
            }
        }

        // The change is made and may not be safe to repeat, so this wait has no limit.
        var durable = isStable ? journal.Stable : journal.Acknowledged;
        return await durable.WaitAsync(number, Timeout.InfiniteTimeSpan, cancellation) ? result : stopped;
    }
}
