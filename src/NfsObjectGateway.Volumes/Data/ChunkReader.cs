using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Reads chunks through the cache. Readers that miss the same frames share one fetch.</summary>
internal sealed class ChunkReader
{
    public const int LongestFetch = MostFramesInFetch * Chunk.FrameSize;

    private const int MostFramesInFetch = 64;
    private const int MostFramesGuessed = 16;

    private readonly TimeSpan patience;
    private readonly TimeProvider time;
    private readonly Lifetime lifetime;
    private readonly ChunkCache cache;
    private readonly FrameSource source;
    private readonly RankedLock gate = new(LockRank.Fetches);
    private readonly Condition changed;
    private readonly int slots;
    private readonly long mostPrefetchBytes;
    private long hits;
    private long misses;

    // The lock guards these, and each fetch's readers and slot.
    private readonly List<Fetch> fetches = [];
    private int running;

    public ChunkReader(
        VolumeOptions options,
        VolumeEnvironment environment,
        Lifetime lifetime,
        ChunkCache cache,
        FrameSource source)
    {
        patience = options.Tuning.StorePatience;
        time = environment.Time;
        this.lifetime = lifetime;
        this.cache = cache;
        this.source = source;
        changed = lifetime.NewCondition(gate);
        slots = options.Budget.Fetches;
        mostPrefetchBytes = options.Budget.ReadAheadBytes;
    }

    public long Hits => Volatile.Read(ref hits);

    public long Misses => Volatile.Read(ref misses);

    public long OriginalFailures => source.Originals.Failures;

    public long CacheLimit => cache.Limit;

    public long WarmLimit => cache.FavouredLimit;

    public bool TryReadCached(Chunk chunk, int offset, Span<byte> destination)
    {
        var isCached = cache.TryRead(chunk, offset, destination);
        Interlocked.Increment(ref isCached ? ref hits : ref misses);
        return isCached;
    }

    /// <returns>Ok, Damaged, or Busy if the store took too long.</returns>
    public async Task<FileStatus> ReadAsync(
        Chunk chunk, int offset, Memory<byte> destination, CancellationToken cancellation)
    {
        var end = Chunk.FramesIn(offset + destination.Length);
        while (!destination.IsEmpty)
        {
            var frame = offset / Chunk.FrameSize;
            var length = Math.Min(destination.Length, chunk.PlainStart(frame + 1) - offset);
            if (!cache.TryRead(chunk, offset, destination.Span[..length]))
            {
                var fetch = Join(chunk, frame, end);
                try
                {
                    if (!await changed.WaitAsync(() => fetch.Frames is not null, patience, cancellation))
                    {
                        return FileStatus.Busy;
                    }

                    length = Math.Min(destination.Length, chunk.PlainStart(fetch.End) - offset);
                    if (!fetch.Frames!.TryCopy(offset, destination.Span[..length]))
                    {
                        return FileStatus.Damaged;
                    }
                }
                finally
                {
                    Leave(fetch);
                }
            }

            offset += length;
            destination = destination[length..];
        }

        return FileStatus.Ok;
    }

    /// <summary>Starts to fetch into the cache what is missing of a range.</summary>
    /// <returns>False if too many fetches are under way to start all of it.</returns>
    public bool TryPrefetch(Chunk chunk, int offset, int length)
    {
        var end = Chunk.FramesIn(offset + length);
        for (var frame = offset / Chunk.FrameSize; frame < end; frame++)
        {
            if (cache.HasFrame(chunk, frame))
            {
                continue;
            }

            using (gate.Enter())
            {
                var fetch = Find(chunk, frame);
                if (fetch is null && !HasRoomToPrefetch())
                {
                    return false;
                }

                frame = (fetch ?? Start(chunk, frame, end, isPrefetch: true)).End - 1;
            }
        }

        return true;
    }

    public bool IsCached(Chunk chunk, int offset, int length)
    {
        var first = offset / Chunk.FrameSize;
        return Enumerable.Range(first, Chunk.FramesIn(offset + length) - first)
            .All(frame => cache.HasFrame(chunk, frame));
    }

    /// <summary>Brings a range into the cache, among the data in constant use. What is damaged stays out.</summary>
    public async Task WarmAsync(Chunk chunk, int offset, int length, CancellationToken cancellation)
    {
        cache.Favour(chunk);
        var end = Chunk.FramesIn(offset + length);
        for (var frame = offset / Chunk.FrameSize; frame < end; frame++)
        {
            if (cache.HasFrame(chunk, frame))
            {
                continue;
            }

            var fetch = Join(chunk, frame, end);
            try
            {
                await changed.UntilAsync(() => fetch.HasEnded, cancellation);
                frame = fetch.End - 1;
            }
            finally
            {
                Leave(fetch);
            }
        }
    }

    // A quarter of the slots is left to readers that are waiting.
    private bool HasRoomToPrefetch() =>
        fetches.Count < slots * 3 / 4
        && fetches.Sum(fetch => (long)(fetch.End - fetch.First) * Chunk.FrameSize) < mostPrefetchBytes;

    private Fetch Join(Chunk chunk, int frame, int end)
    {
        // Small files that were written together lie side by side, and are often read in that order. So the more of
        // the frames before this one are cached, the more of those after it are fetched.
        var behind = 0;
        while (behind < Math.Min(frame, MostFramesGuessed) && cache.HasFrame(chunk, frame - behind - 1))
        {
            behind++;
        }

        using (gate.Enter())
        {
            end = Math.Min(Math.Max(end, frame + behind), chunk.FrameEnds.Length);
            var fetch = Find(chunk, frame) ?? Start(chunk, frame, end, isPrefetch: false);
            fetch.Readers++;
            return fetch;
        }
    }

    private Fetch? Find(Chunk chunk, int frame) =>
        fetches.Find(fetch => fetch.Chunk.Id == chunk.Id && fetch.First <= frame && frame < fetch.End);

    /// <param name="isPrefetch">Whether to go ahead even if no reader waits for it.</param>
    private Fetch Start(Chunk chunk, int first, int limit, bool isPrefetch)
    {
        var end = first + 1;
        while (end < Math.Min(limit, first + MostFramesInFetch)
            && !cache.HasFrame(chunk, end)
            && Find(chunk, end) is null)
        {
            end++;
        }

        var fetch = new Fetch(chunk, first, end) { IsPrefetch = isPrefetch };
        fetches.Add(fetch);
        lifetime.Run(() => RunAsync(fetch));
        return fetch;
    }

    private async Task RunAsync(Fetch fetch)
    {
        using var abandon = new CancellationTokenSource(Timeout.InfiniteTimeSpan, time);
        await changed.UntilAsync(() => TryDrop(fetch) || TryTakeSlot(fetch, abandon));
        if (fetch.Running is null)
        {
            return;
        }

        using var either = CancellationTokenSource.CreateLinkedTokenSource(abandon.Token, lifetime.Stopping);
        try
        {
            Deliver(fetch, await source.FetchAsync(fetch.Chunk, fetch.First, fetch.End, either.Token));
        }
        catch (OperationCanceledException)
        {
            // No reader is waiting, and none can join.
        }

        using (gate.Enter())
        {
            running--;
            fetches.Remove(fetch);
            fetch.HasEnded = true;
            FreeIfUnused(fetch);
        }
    }

    // Readers do not wait for the cache. Until that has the frames, they go on finding this fetch.
    private void Deliver(Fetch fetch, FetchedFrames frames)
    {
        bool isAhead;
        using (gate.Enter())
        {
            isAhead = fetch is { IsPrefetch: true, Readers: 0 };
            fetch.Frames = frames;
            changed.Pulse();
        }

        if (frames.IsWhole)
        {
            cache.Write(fetch.Chunk, fetch.Chunk.PlainStart(fetch.First), frames.Frames, isAhead);
        }
    }

    // Readers give up during an outage, and what they asked for must not pile up.
    private bool TryDrop(Fetch fetch) => fetch is { IsPrefetch: false, Readers: 0 } && fetches.Remove(fetch);

    private bool TryTakeSlot(Fetch fetch, CancellationTokenSource abandon)
    {
        if (running < slots)
        {
            running++;
            fetch.Running = (abandon, time.GetTimestamp());
            return true;
        }

        if (!fetch.IsPrefetch)
        {
            AbandonStuckFetches();
        }

        return false;
    }

    // An error that lasts for a few objects must not keep the slots from all others.
    private void AbandonStuckFetches()
    {
        for (var i = fetches.Count - 1; i >= 0; i--)
        {
            if (fetches[i] is { Readers: 0, Running: var (abandon, since) } && time.GetElapsedTime(since) > patience)
            {
                // By a timer, so that the request does not unwind under this lock.
                abandon.CancelAfter(TimeSpan.Zero);
                fetches.RemoveAt(i);
            }
        }
    }

    private void Leave(Fetch fetch)
    {
        using var held = gate.Enter();
        fetch.Readers--;
        FreeIfUnused(fetch);
    }

    private void FreeIfUnused(Fetch fetch)
    {
        if (fetch is { Readers: 0, HasEnded: true })
        {
            fetch.Frames?.Dispose();
        }

        changed.Pulse();
    }

    /// <summary>The frames from <paramref name="first"/> up to, but without, <paramref name="end"/>.</summary>
    private sealed class Fetch(Chunk chunk, int first, int end)
    {
        public Chunk Chunk => chunk;

        public int First => first;

        public int End => end;

        public bool IsPrefetch { get; init; }

        public int Readers { get; set; }

        /// <summary>Whether it has given up its slot, done or abandoned.</summary>
        public bool HasEnded { get; set; }

        /// <summary>Null until it has a slot.</summary>
        public (CancellationTokenSource Abandon, long Since)? Running { get; set; }

        /// <summary>Null until they have come.</summary>
        public FetchedFrames? Frames { get; set; }
    }
}
