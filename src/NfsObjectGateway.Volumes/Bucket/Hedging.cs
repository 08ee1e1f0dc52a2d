using System.Numerics;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>Sends a request again if it is much slower than others of its size. The first answer wins.</summary>
/// <remarks>
/// A store now and then takes a second over a request for no reason that would also hold for a repeat. But when all
/// requests are slow, repeats only add to the load. So each request earns a fraction of a repeat, and none is sent
/// that has not been earned.
/// </remarks>
internal sealed class Hedging(TimeProvider time)
{
    private const double RepeatsPerRequest = 0.08;
    private const double MostRepeatsSaved = 8;

    private const ConfigureAwaitOptions OnlyWait =
        ConfigureAwaitOptions.SuppressThrowing | ConfigureAwaitOptions.ContinueOnCapturedContext;

    /// <summary>Where requests usually take longer than this, the link is the limit and a repeat cannot help.</summary>
    private static readonly TimeSpan LongestDelay = TimeSpan.FromSeconds(1);

    // Guards the fields below it.
    private readonly Lock gate = new();
    private readonly Dictionary<int, RecentTimes> timesBySize = [];
    private double repeats;

    /// <summary>Runs the two forms of a request, of which neither is still running on return.</summary>
    /// <param name="bytes">What the request carries, either way.</param>
    /// <param name="repeatBy">When to send the second form whether it is earned or not.</param>
    public async Task<T> RunAsync<T>(
        int bytes,
        Func<CancellationToken, Task<T>> first,
        Func<CancellationToken, Task<T>> second,
        TimeSpan? repeatBy,
        CancellationToken cancellation)
    {
        using var race = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        var started = time.GetTimestamp();
        List<Task<T>> attempts = [first(race.Token)];
        if (await IsDueForRepeatAsync(attempts[0], DelayFor(bytes), repeatBy, race.Token))
        {
            attempts.Add(second(race.Token));
        }

        var winner = await Task.WhenAny(attempts);
        Note(bytes, time.GetElapsedTime(started));
        race.Cancel();
        await ((Task)Task.WhenAll(attempts)).ConfigureAwait(OnlyWait);
        return await winner;
    }

    // Up to 16 KiB, a request takes the store's latency and little more. From there each class is four times the last.
    private static int SizeClass(int bytes) => BitOperations.Log2((uint)bytes >> 12) / 2;

    private async Task<bool> IsDueForRepeatAsync(
        Task request, TimeSpan? delay, TimeSpan? repeatBy, CancellationToken cancellation)
    {
        var waited = TimeSpan.Zero;
        if (delay is { } usual && usual < (repeatBy ?? TimeSpan.MaxValue))
        {
            if (!await OutlastsAsync(request, usual, cancellation))
            {
                return false;
            }

            if (TrySpendRepeat())
            {
                return true;
            }

            waited = usual;
        }

        return repeatBy is { } latest && await OutlastsAsync(request, latest - waited, cancellation);
    }

    private async Task<bool> OutlastsAsync(Task request, TimeSpan span, CancellationToken cancellation)
    {
        await request.WaitAsync(span, time, CancellationToken.None).ConfigureAwait(OnlyWait);
        return !request.IsCompleted && !cancellation.IsCancellationRequested;
    }

    /// <returns>Null if no repeat is to be sent.</returns>
    private TimeSpan? DelayFor(int bytes)
    {
        lock (gate)
        {
            var delay = timesBySize.GetValueOrDefault(SizeClass(bytes))?.Unusual;
            return delay <= LongestDelay ? delay : null;
        }
    }

    private bool TrySpendRepeat()
    {
        lock (gate)
        {
            if (repeats < 1)
            {
                return false;
            }

            repeats--;
            return true;
        }
    }

    private void Note(int bytes, TimeSpan took)
    {
        lock (gate)
        {
            repeats = Math.Min(repeats + RepeatsPerRequest, MostRepeatsSaved);
            if (!timesBySize.TryGetValue(SizeClass(bytes), out var times))
            {
                timesBySize[SizeClass(bytes)] = times = new RecentTimes();
            }

            times.Add(took);
        }
    }

    private sealed class RecentTimes
    {
        private const int Fewest = 12;
        private const int Most = 64;

        // A busy machine makes a fast request this late by itself.
        private static readonly TimeSpan Margin = TimeSpan.FromMilliseconds(15);

        private readonly Queue<TimeSpan> times = [];

        /// <summary>Well beyond what nine requests in ten take, or null while too few are known.</summary>
        public TimeSpan? Unusual { get; private set; }

        public void Add(TimeSpan took)
        {
            times.Enqueue(took);
            if (times.Count > Most)
            {
                times.Dequeue();
            }

            if (times.Count >= Fewest)
            {
                var sorted = times.ToArray();
                Array.Sort(sorted);
                Unusual = (sorted[(sorted.Length - 1) * 9 / 10] * 1.5) + Margin;
            }
        }
    }
}
