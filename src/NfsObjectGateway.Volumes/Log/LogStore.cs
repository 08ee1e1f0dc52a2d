using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>What one slot of the log holds: an object, damage, or with neither nothing.</summary>
internal sealed record LogSlot(long Sequence, LogObject? Object, DamageException? Damage)
{
    /// <summary>One writer puts one object in a slot, so another writer there means another history.</summary>
    public bool Contradicts(LogPosition position) => Object is not null && Object.Writer != position.Writer;
}

/// <summary>The log ends before an object that is known to have been written.</summary>
internal sealed class ShortenedLogException(string message) : DamageException(message);

/// <summary>The log's objects in the bucket.</summary>
internal sealed class LogStore(VolumeBucket bucket)
{
    private const int ParallelReads = 32;
    private const string WayOut = "Put that object back from a backup or an earlier version, or run "
        + "'nfs-gateway salvage', with the data directory of the last gateway that served if you have it.";

    /// <summary>Gives the newest sequence, or zero for an empty log.</summary>
    /// <param name="atLeast">A sequence that is known to have been written.</param>
    public async Task<long> FindHeadAsync(long atLeast, CancellationToken cancellation)
    {
        var head = 0L;
        var after = atLeast > 1 ? Keys.Log(atLeast - 1) : null;
        await foreach (var item in bucket.Store.ListAsync(Keys.Logs, after, cancellation))
        {
            head = Math.Max(head, Keys.ParseLog(item.Key) ?? 0);
        }

        return head >= atLeast ? head : throw Shortened(atLeast);
    }

    public async Task<LogObject?> TryReadAsync(long sequence, CancellationToken cancellation)
    {
        var stored = await bucket.Store.GetAsync(Keys.Log(sequence), cancellation);
        try
        {
            return stored is null ? null : LogObject.Decode(bucket, sequence, stored);
        }
        catch (DamageException damage)
        {
            throw new DamageException($"{damage.Message} {WayOut}", damage);
        }
    }

    /// <summary>Reads a slot that may be empty or damaged.</summary>
    public async Task<LogSlot> InspectAsync(long sequence, CancellationToken cancellation)
    {
        try
        {
            return new LogSlot(sequence, await TryReadAsync(sequence, cancellation), null);
        }
        catch (DamageException damage)
        {
            return new LogSlot(sequence, null, damage);
        }
    }

    public IAsyncEnumerable<LogSlot> InspectAsync(long after, long upTo, CancellationToken cancellation) =>
        Pipeline.Map(Sequences(after, upTo), ParallelReads, sequence => InspectAsync(sequence, cancellation));

    public async Task<LogObject> ReadAsync(long sequence, CancellationToken cancellation) =>
        await TryReadAsync(sequence, cancellation) ?? throw Gap(sequence, "is missing");

    public IAsyncEnumerable<LogObject> ReadAsync(long after, long upTo, CancellationToken cancellation) =>
        Pipeline.Map(Sequences(after, upTo), ParallelReads, sequence => ReadAsync(sequence, cancellation));

    /// <summary>Puts bytes in a slot.</summary>
    /// <returns>False if the slot holds other bytes.</returns>
    public async Task<bool> TryWriteAsync(
        long sequence, ReadOnlyMemory<byte> bytes, TimeSpan? attemptLimit, CancellationToken cancellation)
    {
        var key = Keys.Log(sequence);
        while (!await bucket.Store.TryCreateAsync(key, bytes, attemptLimit, cancellation))
        {
            // An attempt whose reply was lost makes the next one collide with these same bytes.
            if (await bucket.Store.GetAsync(key, cancellation) is { } found)
            {
                return bytes.Span.SequenceEqual(found);
            }
        }

        return true;
    }

    /// <summary>Tries to put a fence in a slot. A collision may be with this fence itself.</summary>
    public Task<bool> TryFenceAsync(long sequence, Guid writer, CancellationToken cancellation) =>
        bucket.Store.TryCreateAsync(Keys.Log(sequence), Fence(sequence, writer), cancellation);

    /// <summary>Sends a fence once.</summary>
    /// <returns>
    /// False if the slot was taken or the store failed. The log shows whether it landed all the same.
    /// </returns>
    public async Task<bool> OfferFenceAsync(long sequence, Guid writer, CancellationToken cancellation)
    {
        try
        {
            return await bucket.Store.AttemptCreateAsync(
                Keys.Log(sequence), Fence(sequence, writer), Lease.SlowestAnswer, cancellation);
        }
        catch (StoreException)
        {
            // Repeating it could fence a writer that the same outage had silenced.
            return false;
        }
    }

    public DamageException Gap(long sequence, string problem) =>
        new($"The log has a gap: {Keys.Log(sequence)} in {bucket.Store.Location} {problem}. {WayOut}");

    public ShortenedLogException Shortened(long sequence) => new(
        $"The log has lost its end: {Keys.Log(sequence)} in {bucket.Store.Location} is missing, and so is all that "
        + $"follows it. {WayOut}");

    private ReadOnlyMemory<byte> Fence(long sequence, Guid writer) =>
        LogObject.Fence(writer).Encode(bucket, sequence, Compression.None).Bytes;

    private static IEnumerable<long> Sequences(long after, long upTo)
    {
        for (var sequence = after + 1; sequence <= upTo; sequence++)
        {
            yield return sequence;
        }
    }
}
