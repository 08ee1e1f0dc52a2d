using System.Runtime.CompilerServices;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Calls;

/// <summary>Runs the calls that may wait for the store, so that they do not hold up those that need not.</summary>
/// <remarks>
/// A mount sends the calls of all its programs over one connection and one session, and a call that waits keeps its
/// buffer and its slot. While the store answers, that is the right back-pressure, and much cheaper than a refusal,
/// after which Linux's NFSv3 client sleeps for five seconds. But once none of a mount's calls of a kind has got
/// through for <see cref="NfsServerOptions.Patience"/>, those that take the last of the memory or the slots give
/// way: they end as busy, and their client sends them again.
/// </remarks>
internal sealed class StoreWaits(IFileSystem files, NfsServerOptions options)
{
    private static readonly TimeSpan CheckInterval = TimeSpan.FromMilliseconds(100);

    // By session, or else by connection. What gets through for one mount says nothing about another's calls.
    private readonly ConditionalWeakTable<object, Stall[]> stalls = [];

    private enum Kind
    {
        Read,
        Write,
        Commit,
        Turn,
        StableTurn,
    }

    public ValueTask<ReadResult> ReadAsync(Requester from, Caller caller, FilePosition at, Memory<byte> destination) =>
        RunAsync(
            from,
            Kind.Read,
            giveWay => files.ReadAsync(caller, at, destination, giveWay),
            static result => result.Status == FileStatus.Busy,
            new(FileStatus.Busy));

    public ValueTask<ChangeResult> WriteAsync(
        Requester from, Caller caller, FilePosition at, ReadOnlyMemory<byte> data, bool stable) =>
        ChangeAsync(
            from, stable ? Kind.Commit : Kind.Write, giveWay => files.WriteAsync(caller, at, data, stable, giveWay));

    public ValueTask<ChangeResult> CommitAsync(Requester from, FileId file) =>
        ChangeAsync(from, Kind.Commit, giveWay => files.CommitAsync(file, giveWay));

    /// <summary>
    /// Runs a change that is not safe to repeat, and so cannot end as busy once it has begun. A session runs only a
    /// limited number of these at once. The others wait for a turn, and can end as busy until they have one.
    /// </summary>
    public ValueTask<NfsStatus> InTurnAsync(Requester from, Func<ValueTask<NfsStatus>> change) =>
        InTurnAsync(from, from.Session?.ChangeTurns, Kind.Turn, change);

    /// <summary>Runs a change that always waits for the store. These get only a part of the turns.</summary>
    public ValueTask<NfsStatus> InStableTurnAsync(Requester from, Func<ValueTask<NfsStatus>> change) =>
        InTurnAsync(from, from.Session?.StableTurns, Kind.StableTurn, () => InTurnAsync(from, change));

    private async ValueTask<NfsStatus> InTurnAsync(
        Requester from, SemaphoreSlim? turns, Kind kind, Func<ValueTask<NfsStatus>> change)
    {
        if (turns is null)
        {
            return await change();
        }

        var hasTurn = await RunAsync(
            from,
            kind,
            giveWay => new ValueTask<bool>(turns.WaitAsync(Timeout.Infinite, giveWay)),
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
            turns.Release();
        }
    }

    private ValueTask<ChangeResult> ChangeAsync(
        Requester from, Kind kind, Func<CancellationToken, ValueTask<ChangeResult>> work) =>
        RunAsync(from, kind, work, static result => result.Status == FileStatus.Busy, new(FileStatus.Busy));

    private async ValueTask<T> RunAsync<T>(
        Requester from, Kind kind, Func<CancellationToken, ValueTask<T>> work, Func<T, bool> isBusy, T busy)
    {
        using var giveWay = new CancellationTokenSource();
        var started = work(giveWay.Token);
        if (started.IsCompleted)
        {
            return await started;
        }

        var waiting = started.AsTask();
        var stall = StallOf(from, kind);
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

    private Stall StallOf(Requester from, Kind kind)
    {
        var mount = from.Session ?? (object?)from.Call.Connection ?? this;
        return stalls.GetValue(mount, _ => [.. Enum.GetValues<Kind>().Select(_ => new Stall(options))])[(int)kind];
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
