using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>What an upload does when the bucket is full.</summary>
internal enum WhenFull
{
    /// <summary>Waits until the reserve is whole again and there is room beside it.</summary>
    Wait,

    /// <summary>For the log, and what the log waits for.</summary>
    UseReserve,
    GiveUp,
}

/// <summary>Objects without content of any worth, which are deleted to let the log into a full bucket.</summary>
/// <remarks>
/// Nothing is deleted before the log says so, so without them a bucket at its quota could never be emptied.
/// </remarks>
/// <param name="hasHeartbeats">
/// Those never end, and would use up whatever room is made. So the last piece is left for a gateway without them.
/// </param>
internal sealed class Reserve(IObjectStore store, bool hasHeartbeats)
{
    private long draws;
    private long drawsMadeUp;
    private volatile bool isExhausted;

    /// <summary>How much file data the log could take in a full bucket, and still have room for deletions.</summary>
    public long SpareBytes { get; set; }

    /// <summary>Whether a write still lacks room, though every piece that it may use was given up for it.</summary>
    public bool IsExhausted => isExhausted;

    /// <summary>How often the store has refused something that may use the reserve.</summary>
    public long Draws => Volatile.Read(ref draws);

    /// <summary>While this holds, any free room belongs to the log.</summary>
    public bool IsDrawn => Draws != Volatile.Read(ref drawsMadeUp);

    /// <param name="seenDraws">The draws before the pieces were counted.</param>
    public void Refilled(long seenDraws) => Volatile.Write(ref drawsMadeUp, seenDraws);

    /// <summary>Makes one attempt at a write, and gives up pieces for as long as the store calls itself full.</summary>
    public async Task<T> SpendOnAsync<T>(Func<Task<T>> write, CancellationToken cancellation)
    {
        while (true)
        {
            try
            {
                var result = await write();
                isExhausted = false;
                return result;
            }
            catch (StoreException failure) when (failure.Fault == StoreFault.Full)
            {
                if (!await TryDeletePieceAsync(cancellation))
                {
                    isExhausted = true;
                    throw;
                }
            }
        }
    }

    private async Task<bool> TryDeletePieceAsync(CancellationToken cancellation)
    {
        Interlocked.Increment(ref draws);
        try
        {
            var pieces = await store.ListPageAsync(Keys.Reserve, null, null, cancellation);
            if (pieces.Objects.Count <= (hasHeartbeats ? 1 : 0))
            {
                return false;
            }

            var last = pieces.Objects.Select(piece => piece.Key).Max(StringComparer.Ordinal)!;
            await store.DeleteAsync([last], cancellation);
            return true;
        }
        finally
        {
            // A count of the pieces that ran beside this one is out of date.
            Interlocked.Increment(ref draws);
        }
    }
}
