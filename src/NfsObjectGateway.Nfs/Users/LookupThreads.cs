using Microsoft.Extensions.Logging;

namespace NfsObjectGateway.Nfs.Users;

/// <summary>Runs the name service's calls, which can block for minutes, on only a few of the pool's threads.</summary>
internal sealed partial class LookupThreads(NfsServerOptions options)
{
    private const int MostRunning = 4;
    private const int MostWaiting = 1024;

    private readonly ILogger logger = options.Logger;
    private readonly ConcurrentExclusiveSchedulerPair threads = new(TaskScheduler.Default, MostRunning);
    private int waiting;
    private int isFailing;

    /// <summary>Set once a caller has waited in vain, and until the next answer. Nobody else need then wait.</summary>
    public bool IsFailing => Volatile.Read(ref isFailing) != 0;

    /// <returns>Whether the lookup got an answer.</returns>
    public async Task<bool> TryRunAsync(Action lookup)
    {
        try
        {
            if (Interlocked.Increment(ref waiting) > MostWaiting)
            {
                return false;
            }

            await Task.Factory.StartNew(lookup, default, TaskCreationOptions.None, threads.ConcurrentScheduler);
            if (Interlocked.Exchange(ref isFailing, 0) != 0)
            {
                LogRecovered();
            }

            return true;
        }
        catch (IOException failure)
        {
            NoteFailure(failure.Message);
            return false;
        }
        finally
        {
            Interlocked.Decrement(ref waiting);
        }
    }

    public void NoteFailure(string reason)
    {
        if (Interlocked.Exchange(ref isFailing, 1) == 0)
        {
            LogFailing(reason);
        }
    }

    [LoggerMessage(
        LogLevel.Warning,
        "The name service is failing ({Reason}). Its last answers stay in use, and users without one wait")]
    private partial void LogFailing(string reason);

    [LoggerMessage(LogLevel.Information, "The name service answers again")]
    private partial void LogRecovered();
}
