using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Testing.Engine;

internal enum StoreVerb
{
    Put,
    Create,
    Get,
    List,
    Delete,
}

internal readonly record struct StoreRequest(StoreVerb Verb, string Key, int Length = 0)
{
    public bool Writes => Verb is StoreVerb.Put or StoreVerb.Create;

    public bool IsUnder(string folder) => Key.StartsWith(folder, StringComparison.Ordinal);
}

/// <summary>Stands between a store and its caller: it may wait, throw, or run the request late or not at all.</summary>
internal delegate Task StoreInterceptor(StoreRequest request, Action run, CancellationToken cancellation);

/// <summary>A bucket in memory. Several stores can share its objects, each with faults of its own.</summary>
internal sealed class MemoryStore(SortedDictionary<string, byte[]>? shared = null) : IObjectStore
{
    private readonly SortedDictionary<string, byte[]> objects = shared ?? new(StringComparer.Ordinal);
    private readonly List<StoreRequest> requests = [];
    private volatile TaskCompletionSource? silence;
    private Func<StoreRequest, bool> isSilenced = _ => true;
    private int held;
    private long bytesRead;

    public string Location => "memory://bucket";

    public bool SeeksInListings { get; set; } = true;

    /// <summary>The most objects in one page of a listing.</summary>
    public int PageSize { get; set; } = 1000;

    /// <summary>Objects under this folder are listed as archived, and cannot be read.</summary>
    public string? ArchivedFolder { get; set; }

    public StoreInterceptor? Interceptor { get; set; }

    /// <summary>The requests that <see cref="Silence"/> is keeping from an answer.</summary>
    public int Held => Volatile.Read(ref held);

    /// <summary>What ranged reads have given.</summary>
    public long BytesRead => Volatile.Read(ref bytesRead);

    /// <summary>Every request that this store has carried out.</summary>
    public IReadOnlyList<StoreRequest> Requests => Locked<List<StoreRequest>>(() => [.. requests]);

    /// <summary>A copy of an object, or null. Setting it bypasses every fault, and null deletes.</summary>
    public byte[]? this[string key]
    {
        get => Locked(() => objects.GetValueOrDefault(key)?.ToArray());
        set => Locked(() => value is null ? objects.Remove(key) : (objects[key] = value) is not null);
    }

    /// <summary>Another client of the same bucket.</summary>
    public MemoryStore Share() => new(objects);

    /// <summary>A separate bucket with the same objects.</summary>
    public MemoryStore Copy() => Locked(() => new MemoryStore(new(objects, StringComparer.Ordinal)));

    /// <summary>Makes this bucket hold exactly what a backup does.</summary>
    public void PutBack(MemoryStore backup)
    {
        Keys().ForEach(key => this[key] = null);
        backup.Keys().ForEach(key => this[key] = backup[key]);
    }

    /// <summary>Refuses a write that would take the bucket past a quota, as a store does.</summary>
    public void CheckQuota(StoreRequest request, long quota)
    {
        if (request.Writes && Bytes() + request.Length > quota)
        {
            throw new StoreException(StoreFault.Full, "The bucket is over its quota.");
        }
    }

    public List<string> Keys(string folder = "") => Find(folder, null).ConvertAll(item => item.Key);

    public long Bytes(string folder = "") => Find(folder, null).Sum(item => item.Size);

    /// <summary>Leaves requests, or those that match, unanswered until <see cref="Resume"/>.</summary>
    public void Silence(Func<StoreRequest, bool>? matches = null)
    {
        isSilenced = matches ?? (_ => true);
        silence ??= new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
    }

    public void Resume() => Interlocked.Exchange(ref silence, null)?.SetResult();

    public Task PutAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation)
    {
        var copy = content.ToArray();
        return RunAsync(new(StoreVerb.Put, key, copy.Length), () => objects[key] = copy, cancellation);
    }

    public Task<bool> TryCreateAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation)
    {
        var copy = content.ToArray();
        return RunAsync(new(StoreVerb.Create, key, copy.Length), () => objects.TryAdd(key, copy), cancellation);
    }

    public Task<byte[]?> GetAsync(string key, CancellationToken cancellation) =>
        RunAsync(new(StoreVerb.Get, key), () => this[key], cancellation);

    public async Task<int?> ReadAsync(string key, long offset, Memory<byte> destination, CancellationToken cancellation)
    {
        if (await RunAsync(new(StoreVerb.Get, key), () => objects.GetValueOrDefault(key), cancellation)
            is not { } found)
        {
            return null;
        }

        var rest = found.AsMemory((int)Math.Min(offset, found.Length));
        var part = rest[..Math.Min(rest.Length, destination.Length)];
        part.CopyTo(destination);
        Interlocked.Add(ref bytesRead, part.Length);
        return part.Length;
    }

    // No order is promised, so this gives the one that callers least expect.
    public async Task<ObjectPage> ListPageAsync(
        string folder, string? after, string? continuation, CancellationToken cancellation)
    {
        var items = await RunAsync(new(StoreVerb.List, folder), () => Find(folder, after), cancellation);
        var left = items.FindAll(item => continuation is null || string.CompareOrdinal(item.Key, continuation) < 0);
        left.Reverse();
        return left.Count > PageSize ? new(left[..PageSize], left[PageSize - 1].Key) : new(left, null);
    }

    public Task DeleteAsync(IReadOnlyList<string> keys, CancellationToken cancellation)
    {
        var copy = keys.ToList();
        return RunAsync(new(StoreVerb.Delete, copy.FirstOrDefault("")), () => copy.Count(objects.Remove), cancellation);
    }

    public void Dispose()
    {
    }

    private List<ObjectInfo> Find(string folder, string? after) => Locked(() => objects
        .Where(item => item.Key.StartsWith(folder, StringComparison.Ordinal))
        .Where(item => after is null || string.CompareOrdinal(item.Key, after) > 0)
        .Select(item => new ObjectInfo(item.Key, item.Value.Length, IsArchived(item.Key)))
        .ToList());

    private bool IsArchived(string key) =>
        ArchivedFolder is { } folder && key.StartsWith(folder, StringComparison.Ordinal);

    private async Task<T> RunAsync<T>(StoreRequest request, Func<T> step, CancellationToken cancellation)
    {
        if (request.Verb == StoreVerb.Get && IsArchived(request.Key))
        {
            throw new StoreException(StoreFault.Archived, $"{request.Key} is archived.");
        }

        if (silence is { } pause && isSilenced(request))
        {
            Interlocked.Increment(ref held);
            try
            {
                await pause.Task.WaitAsync(cancellation);
            }
            finally
            {
                Interlocked.Decrement(ref held);
            }
        }

        T result = default!;
        void Run() => result = Locked(() =>
        {
            requests.Add(request);
            return step();
        });

        if (Interceptor is { } intercept)
        {
            await intercept(request, Run, cancellation);
        }
        else
        {
            Run();
        }

        return result;
    }

    private T Locked<T>(Func<T> step)
    {
        lock (objects)
        {
            return step();
        }
    }
}
