using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Calls;

/// <summary>Runs the calls that may wait for the store, so that they do not hold up those that need not.</summary>
/// <remarks>
/// A mount sends the calls of all its programs over one connection and one session, and a call that waits keeps its
/// buffer and its slot. While the store answers, that is the right back-pressure, and much cheaper than a refusal,
/// after which Linux's NFSv3 client sleeps for five seconds. But once no call of a kind has got through for
/// <see cref="NfsServerOptions.Patience"/>, those that take the last of the memory or the slots give way: they end
/// as busy, and their client sends them again.
/// </remarks>
internal sealed class StoreWaits(IFileSystem files, NfsServerOptions options)
{
    private static readonly TimeSpan CheckInterval = TimeSpan.FromMilliseconds(100);

    private readonly Stall reads = new(options);
    private readonly Stall writes = new(options);
    private readonly Stall commits = new(options);
    private readonly Stall turns = new(options);

    public ValueTask<ReadResult> ReadAsync(Requester from, Caller caller, FilePosition at, Memory<byte> destination) =>
        RunAsync(
            from,
            reads,
            giveWay => files.ReadAsync(caller, at, destination, giveWay),
            static result => result.Status == FileStatus.Busy,
            new(FileStatus.Busy));

    public ValueTask<ChangeResult> WriteAsync(
        Requester from, Caller caller, FilePosition at, ReadOnlyMemory<byte> data, bool stable) =>
        ChangeAsync(from, stable ? commits : writes, giveWay => files.WriteAsync(caller, at, data, stable, giveWay));

    public ValueTask<ChangeResult> CommitAsync(Requester from, FileId file) =>
        ChangeAsync(from, commits, giveWay => files.CommitAsync(file, giveWay));

    /// <summary>
    /// Runs a change that is not safe to repeat, and so cannot end as busy once it has begun. A session runs only a
    /// limited number of these at once. The others wait for a turn, and can end as busy until they have one.
    /// </summary>
    public async ValueTask<NfsStatus> InTurnAsync(Requester from, Func<ValueTask<NfsStatus>> change)
    {
        if (from.Session?.ChangeTurns is not { } changeTurns)
        {
            return await change();
        }

        var hasTurn = await RunAsync(
            from,
            turns,
            giveWay => new ValueTask<bool>(changeTurns.WaitAsync(Timeout.Infinite, giveWay)),
            static hasTurn => !hasTurn,
            busy: false);
        if (!hasTurn)
        {
            return NfsStatus.Delay;
        }

        try
        {
            return await change();
        }
        finally
        {
            changeTurns.Release();
        }
    }

    private ValueTask<ChangeResult> ChangeAsync(
        Requester from, Stall stall, Func<CancellationToken, ValueTask<ChangeResult>> work) =>
        RunAsync(from, stall, work, static result => result.Status == FileStatus.Busy, new(FileStatus.Busy));

    private async ValueTask<T> RunAsync<T>(
        Requester from, Stall stall, Func<CancellationToken, ValueTask<T>> work, Func<T, bool> isBusy, T busy)
    {
        using var giveWay = new CancellationTokenSource();
        var started = work(giveWay.Token);
        if (started.IsCompleted)
        {
            return await started;
        }

        var waiting = started.AsTask();
        await WatchAsync(from, stall, waiting, giveWay);
        try
        {
            var result = await waiting;
            if (!isBusy(result))
            {
                stall.NoteProgress();
            }

            return result;
        }
        catch (OperationCanceledException) when (!from.Call.Cancellation.IsCancellationRequested)
        {
            return busy;
        }
    }

    /// <summary>Waits until a call ends, and cancels it if it has to give way or the server stops.</summary>
    private async Task WatchAsync(Requester from, Stall stall, Task waiting, CancellationTokenSource giveWay)
    {
        var stopping = from.Call.Cancellation;
        while (!waiting.IsCompleted)
        {
            var isStalled = stall.NoteWaiting();
            if (stopping.IsCancellationRequested || (isStalled && from.IsHoldingUpOthers))
            {
                await giveWay.CancelAsync();
                return;
            }

            await waiting.WaitAsync(CheckInterval, options.Time, stopping)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    /// <summary>Knows for how long calls of one kind have waited without any getting through.</summary>
    private sealed class Stall(NfsServerOptions options)
    {
        /// <summary>Longer than a client sleeps after a refusal. With no call for so long, a stall is over.</summary>
        private static readonly TimeSpan Memory = TimeSpan.FromSeconds(20);

        private readonly Lock gate = new();
        private long? since;
        private long lastSeen;

        /// <returns>Whether the calls are stalled.</returns>
        public bool NoteWaiting()
        {
            lock (gate)
            {
                var now = options.Time.GetTimestamp();
                if (since is null || options.Time.GetElapsedTime(lastSeen, now) > Memory)
                {
                    since = now;
                }

                lastSeen = now;
                return options.Time.GetElapsedTime(since.Value, now) >= options.Patience;
            }
        }

        public void NoteProgress()
        {
            lock (gate)
            {
                since = null;
            }
        }
    }
}

/// <summary>A call, and the session whose slot it has, if any.</summary>
internal readonly record struct Requester(RpcCall Call, Session? Session = null)
{
    public bool IsHoldingUpOthers =>
        Call.Connection is { IsShortOfMemory: true } || Session is { IsShortOfSlots: true };
}
