using System.Runtime.CompilerServices;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>Repeats each store call until it works, so that an outage is a wait and never an error.</summary>
/// <remarks>
/// Until <see cref="WaitOutEverything"/>, a refusal fails at once, and so does a store that has never answered:
/// at start both mean a wrong setting.
/// </remarks>
internal sealed class PatientStore(VolumeEnvironment environment, VolumeOptions options)
{
    private const int FirstContactAttempts = 3;
    private const int QuietAttempts = 3;
    private static readonly TimeSpan FirstPause = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan LongestPause = TimeSpan.FromSeconds(2);

    private readonly IObjectStore store = environment.Store;
    private readonly StoreHealth health = environment.Health;
    private volatile bool hasAnswered;
    private volatile bool waitsOutEverything;
    private int uploadsWithoutRoom;

    public string Location => store.Location;

    public bool SeeksInListings => store.SeeksInListings;

    public Reserve Reserve { get; } = new(environment.Store, options.Standby);

    /// <summary>Whether the bucket has no room for more data. Deleting files still works.</summary>
    public bool IsFull => Reserve.IsDrawn || Volatile.Read(ref uploadsWithoutRoom) > 0;

    public string FullMessage =>
        $"{Location} is full. Delete files, and shorten --history so that their space returns, or raise the quota.";

    public void WaitOutEverything() => waitsOutEverything = true;

    /// <exception cref="StoreException">The bucket is full, and the caller asked to give up then.</exception>
    public async Task PutAsync(
        string key, ReadOnlyMemory<byte> content, CancellationToken cancellation, WhenFull whenFull = WhenFull.Wait)
    {
        var lacksRoom = false;

        async Task<bool> AttemptAsync()
        {
            try
            {
                if (whenFull != WhenFull.UseReserve && Reserve.IsDrawn)
                {
                    throw new StoreException(StoreFault.Full, FullMessage);
                }

                await store.PutAsync(key, content, cancellation);
                return true;
            }
            catch (StoreException failure) when (failure.Fault == StoreFault.Full && whenFull == WhenFull.GiveUp)
            {
                return false;
            }
            catch (StoreException failure) when (failure.Fault == StoreFault.Full && !lacksRoom)
            {
                lacksRoom = true;
                Interlocked.Increment(ref uploadsWithoutRoom);
                throw;
            }
        }

        try
        {
            Func<Task<bool>> attempt =
                whenFull == WhenFull.UseReserve ? () => Reserve.SpendOnAsync(AttemptAsync, cancellation) : AttemptAsync;
            if (!await RepeatAsync(attempt, cancellation))
            {
                throw new StoreException(StoreFault.Full, FullMessage);
            }
        }
        finally
        {
            Interlocked.Add(ref uploadsWithoutRoom, lacksRoom ? -1 : 0);
        }
    }

    /// <returns>False if the key was taken, perhaps by an attempt of this call whose reply was lost.</returns>
    public Task<bool> TryCreateAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation) =>
        TryCreateAsync(key, content, null, cancellation);

    /// <param name="limit">How long one attempt may take, if that is less than the store allows.</param>
    public async Task<bool> TryCreateAsync(
        string key, ReadOnlyMemory<byte> content, TimeSpan? limit, CancellationToken cancellation)
    {
        if (!options.SingleWriter)
        {
            return await RepeatAsync(() => AttemptCreateAsync(key, content, limit, cancellation), cancellation);
        }

        // Looking first is no guarantee, but it does notice a second gateway that is not racing this one.
        if (await ReadAsync(key, 0, new byte[1], cancellation) is not null)
        {
            return false;
        }

        await PutAsync(key, content, cancellation, WhenFull.UseReserve);
        return true;
    }

    /// <summary>Makes one attempt only, and throws what the store does.</summary>
    public Task<bool> AttemptCreateAsync(
        string key, ReadOnlyMemory<byte> content, TimeSpan? limit, CancellationToken cancellation) =>
        Reserve.SpendOnAsync(
            () => WithinAsync(limit, token => store.TryCreateAsync(key, content, token), cancellation), cancellation);

    /// <inheritdoc cref="AttemptCreateAsync"/>
    public Task AttemptPutAsync(
        string key, ReadOnlyMemory<byte> content, TimeSpan? limit, CancellationToken cancellation) =>
        WithinAsync(
            limit,
            async token =>
            {
                await store.PutAsync(key, content, token);
                return true;
            },
            cancellation);

    public Task<byte[]?> GetAsync(string key, CancellationToken cancellation) =>
        RepeatAsync(() => store.GetAsync(key, cancellation), cancellation);

    public Task<int?> ReadAsync(string key, long offset, Memory<byte> destination, CancellationToken cancellation) =>
        RepeatAsync(() => store.ReadAsync(key, offset, destination, cancellation), cancellation);

    /// <summary>Reads from outside the volume's prefix, with the same patience.</summary>
    /// <returns>Null, or why that object cannot be had.</returns>
    public Task<string?> ReadAsync(
        PlainSource source, PlainObject item, long offset, Memory<byte> destination, CancellationToken cancellation) =>
        environment.Sources is { } sources
            ? RepeatAsync(() => sources.ReadAsync(source, item, offset, destination, cancellation), cancellation)
            : Task.FromResult<string?>("is out of reach");

    public Task DeleteAsync(IReadOnlyList<string> keys, CancellationToken cancellation) =>
        RepeatAsync(() => store.DeleteAsync(keys, cancellation), cancellation);

    /// <remarks>A page that fails is asked for again. A refusal starts over, so an object can come twice.</remarks>
    public async IAsyncEnumerable<ObjectInfo> ListAsync(
        string folder, string? after, [EnumeratorCancellation] CancellationToken cancellation)
    {
        string? continuation = null;

        async Task<ObjectPage> NextPageAsync()
        {
            try
            {
                return await store.ListPageAsync(folder, after, continuation, cancellation);
            }
            catch (StoreException failure) when (failure.Fault == StoreFault.Refused)
            {
                // What the store refuses may be the continuation itself, which need not outlive a long outage.
                continuation = null;
                throw;
            }
        }

        do
        {
            var page = await RepeatAsync(NextPageAsync, cancellation);
            foreach (var item in page.Objects)
            {
                yield return item;
            }

            continuation = page.Continuation;
        }
        while (continuation is not null);
    }

    /// <summary>Some key in a folder, or null if it is empty.</summary>
    public async Task<string?> FirstKeyAsync(string folder, CancellationToken cancellation)
    {
        await foreach (var item in ListAsync(folder, null, cancellation))
        {
            return item.Key;
        }

        return null;
    }

    private async Task<T> WithinAsync<T>(
        TimeSpan? limit, Func<CancellationToken, Task<T>> call, CancellationToken cancellation)
    {
        if (limit is null)
        {
            return await call(cancellation);
        }

        using var expiry = new CancellationTokenSource(limit.Value, environment.Time);
        using var either = CancellationTokenSource.CreateLinkedTokenSource(expiry.Token, cancellation);
        try
        {
            return await call(either.Token);
        }
        catch (OperationCanceledException) when (!cancellation.IsCancellationRequested)
        {
            throw new StoreException(
                StoreFault.Unavailable, $"{Location} gave no answer in {limit.Value.TotalSeconds:0.#} s.");
        }
    }

    private async Task RepeatAsync(Func<Task> call, CancellationToken cancellation) =>
        await RepeatAsync(
            async () =>
            {
                await call();
                return true;
            },
            cancellation);

    private async Task<T> RepeatAsync<T>(Func<Task<T>> call, CancellationToken cancellation)
    {
        var failures = 0;
        try
        {
            for (var pause = FirstPause; ; pause = pause * 2 < LongestPause ? pause * 2 : LongestPause)
            {
                cancellation.ThrowIfCancellationRequested();
                try
                {
                    var sent = environment.Time.GetTimestamp();
                    var result = await call();
                    health.Answered(environment.Time.GetElapsedTime(sent));
                    hasAnswered = true;
                    return result;
                }
                catch (StoreException failure) when (IsWorthRepeating(failure, failures + 1))
                {
                    health.AttemptFailed(failure.Message);
                    if (++failures == QuietAttempts && health.CallKeepsFailing())
                    {
                        environment.Logger.StoreFailing(failure.Message);
                    }
                }

                await Task.Delay(environment.Jitter(pause), environment.Time, cancellation);
            }
        }
        finally
        {
            if (failures >= QuietAttempts
                && health.FailingCallEnded()
                && !cancellation.IsCancellationRequested)
            {
                environment.Logger.StoreRecovered();
            }
        }
    }

    private bool IsWorthRepeating(StoreException failure, int attempt) =>
        waitsOutEverything
        || (failure.Fault == StoreFault.Unavailable && (hasAnswered || attempt < FirstContactAttempts));
}
