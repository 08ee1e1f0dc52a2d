using System.Diagnostics;
using System.Diagnostics.Metrics;
using NfsObjectGateway.Storage;
using static NfsObjectGateway.Monitoring.Instruments;

namespace NfsObjectGateway.Monitoring;

/// <summary>Counts and times the requests to a store.</summary>
internal sealed class MeteredStore : IObjectStore
{
    private readonly IObjectStore store;
    private readonly Tally puts = new(Label("operation", "put"));
    private readonly Tally gets = new(Label("operation", "get"));
    private readonly Tally lists = new(Label("operation", "list"));
    private readonly Tally deletes = new(Label("operation", "delete"));
    private readonly Histogram<double> durations;
    private long uploaded;
    private long downloaded;

    public MeteredStore(IObjectStore store, Instruments instruments)
    {
        this.store = store;
        Tally[] all = [puts, gets, lists, deletes];
        instruments.Counter(
            "store_requests_total", "Requests to the store, each try.", () => all.Select(t => t.Measure(t.Count)));
        instruments.Counter(
            "store_errors_total", "Requests that failed or timed out.", () => all.Select(t => t.Measure(t.Errors)));
        instruments.Counter("store_uploaded_bytes_total", "Bytes of the PUTs that were answered.", () => uploaded);
        instruments.Counter("store_downloaded_bytes_total", "Bytes of the GETs that were answered.", () => downloaded);
        durations = instruments.Histogram(
            "store_request_duration_seconds",
            "Time that a request to the store took.",
            [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30],
            all.Select(tally => tally.Labels));
    }

    public RequestCounts Requests => new(puts.Count + lists.Count, gets.Count);

    public string Location => store.Location;

    public bool SeeksInListings => store.SeeksInListings;

    public async Task PutAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation)
    {
        await TimeAsync(puts, () => store.PutAsync(key, content, cancellation));
        Interlocked.Add(ref uploaded, content.Length);
    }

    public async Task<bool> TryCreateAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation)
    {
        var created = await await TimeAsync(puts, () => store.TryCreateAsync(key, content, cancellation));
        Interlocked.Add(ref uploaded, content.Length);
        return created;
    }

    public async Task<byte[]?> GetAsync(string key, CancellationToken cancellation)
    {
        var content = await await TimeAsync(gets, () => store.GetAsync(key, cancellation));
        Interlocked.Add(ref downloaded, content?.Length ?? 0);
        return content;
    }

    public async Task<int?> ReadAsync(string key, long offset, Memory<byte> destination, CancellationToken cancellation)
    {
        var count = await await TimeAsync(gets, () => store.ReadAsync(key, offset, destination, cancellation));
        Interlocked.Add(ref downloaded, count ?? 0);
        return count;
    }

    public async Task<ObjectPage> ListPageAsync(
        string folder, string? after, string? continuation, CancellationToken cancellation) =>
        await await TimeAsync(lists, () => store.ListPageAsync(folder, after, continuation, cancellation));

    public async Task DeleteAsync(IReadOnlyList<string> keys, CancellationToken cancellation)
    {
        foreach (var batch in keys.Chunk(S3Store.KeysPerRequest))
        {
            await TimeAsync(deletes, () => store.DeleteAsync(batch, cancellation));
        }
    }

    public void Dispose() => store.Dispose();

    /// <returns>The request, once it has succeeded.</returns>
    private async Task<T> TimeAsync<T>(Tally tally, Func<T> send)
        where T : Task
    {
        var start = Stopwatch.GetTimestamp();
        var request = send();
        try
        {
            await request;
            return request;
        }
        finally
        {
            var time = Stopwatch.GetElapsedTime(start);
            tally.Add(time, request.IsFaulted);
            durations.Record(time.TotalSeconds, tally.Labels);
        }
    }
}
