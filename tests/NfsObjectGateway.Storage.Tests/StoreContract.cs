using System.Security.Cryptography;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Storage.Tests;

/// <summary>What every store must do.</summary>
public abstract class StoreContract
{
    private readonly string name = Guid.NewGuid().ToString("N");

    protected static CancellationToken Token => TestContext.Current.CancellationToken;

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(256 * 1024)]
    [InlineData((8 << 20) + 1)]
    public async Task An_object_reads_back_exactly(int size)
    {
        using var store = await OpenAsync(name);
        var content = RandomNumberGenerator.GetBytes(size + 14).AsMemory(7, size);

        await store.PutAsync("chunks/ab/one", content, Token);

        var stored = await store.GetAsync("chunks/ab/one", Token);
        Assert.True(content.Span.SequenceEqual(stored));
        Assert.Equal([new("chunks/ab/one", size)], await store.ListAsync("", null, Token).ToListAsync(Token));
    }

    [Fact]
    public async Task Put_replaces_and_create_does_not()
    {
        using var store = await OpenAsync(name);

        Assert.True(await store.TryCreateAsync("key", new byte[] { 1, 1 }, Token));
        Assert.False(await store.TryCreateAsync("key", new byte[] { 2 }, Token));
        Assert.Equal([1, 1], await store.GetAsync("key", Token));

        await store.PutAsync("key", new byte[] { 3 }, Token);
        Assert.Equal([3], await store.GetAsync("key", Token));

        await store.DeleteAsync(["key"], Token);
        Assert.True(await store.TryCreateAsync("key", new byte[] { 4 }, Token));
    }

    [Fact]
    public async Task A_large_object_is_created_once()
    {
        using var first = await OpenAsync(name);
        using var second = await OpenAsync(name);
        var content = RandomNumberGenerator.GetBytes(8 << 20);

        Assert.True(await first.TryCreateAsync("key", content, Token));
        Assert.False(await first.TryCreateAsync("key", new byte[content.Length], Token));
        Assert.False(await second.TryCreateAsync("key", new byte[content.Length], Token));
        var stored = await second.GetAsync("key", Token);
        Assert.True(content.SequenceEqual(stored!));
    }

    [Fact]
    public async Task Exactly_one_of_many_racing_creators_wins()
    {
        using var first = await OpenAsync(name);
        using var second = await OpenAsync(name);
        for (var slot = 0; slot < 10; slot++)
        {
            var won = await Task.WhenAll(Enumerable.Range(0, 8).Select(racer =>
                (racer % 2 == 0 ? first : second).TryCreateAsync($"log/{slot}", new[] { (byte)racer }, Token)));

            Assert.Single(won, true);
            Assert.Equal(new[] { (byte)Array.IndexOf(won, true) }, await first.GetAsync($"log/{slot}", Token));
        }
    }

    [Fact]
    public async Task A_missing_object_is_null()
    {
        using var store = await OpenAsync(name);

        Assert.Null(await store.GetAsync("no/such", Token));
        Assert.Null(await store.ReadAsync("no/such", 5, new byte[1], Token));
        Assert.Empty(await ListAsync(store, ""));
    }

    [Theory]
    [InlineData(10, 0, 10, 10)]
    [InlineData(10, 3, 4, 4)]
    [InlineData(10, 8, 5, 2)]
    [InlineData(10, 10, 5, 0)]
    [InlineData(10, 1L << 40, 5, 0)]
    [InlineData(10, 3, 0, 0)]
    [InlineData(0, 0, 1, 0)]
    [InlineData(5 << 20, 1, 4 << 20, 4 << 20)]
    public async Task A_read_is_short_only_where_the_object_ends(int size, long offset, int asked, int expected)
    {
        using var store = await OpenAsync(name);
        var content = RandomNumberGenerator.GetBytes(size);
        await store.PutAsync("key", content, Token);
        var buffer = new byte[asked];

        Assert.Equal(expected, await store.ReadAsync("key", offset, buffer, Token));
        Assert.True(content.AsSpan((int)Math.Min(offset, size), expected).SequenceEqual(buffer.AsSpan(0, expected)));
    }

    [Fact]
    public async Task A_listing_keeps_to_its_folder_and_start()
    {
        using var store = await OpenAsync(name);
        using var neighbour = await OpenAsync(name + "2");
        await neighbour.PutAsync("log/9", new byte[1], Token);
        string[] keys = ["log/1", "log/2", "log/3/a b+c%é", "logs/1", "volume"];
        await Task.WhenAll(keys.Select(key => store.PutAsync(key, new byte[1], Token)));

        Assert.Equal(keys, await ListAsync(store, ""));
        Assert.Equal(keys[..3], await ListAsync(store, "log/"));
        Assert.Equal(keys[1..3], await ListAsync(store, "log/", after: "log/1"));
        Assert.Equal(keys[2..], await ListAsync(store, "", after: "log/25"));
        Assert.Empty(await ListAsync(store, "other/"));
    }

    [Fact]
    public async Task More_keys_than_one_request_holds_are_listed_and_deleted()
    {
        using var store = await OpenAsync(name);
        var keys = Enumerable.Range(0, 1010).Select(n => $"log/{n / 1005}/{n:D4}").ToArray();
        await Parallel.ForEachAsync(
            keys,
            new ParallelOptions { MaxDegreeOfParallelism = 8 },
            async (key, _) => await store.PutAsync(key, new byte[1], Token));
        Assert.Equal(keys, await ListAsync(store, "log/"));

        await store.DeleteAsync([.. keys[1..], "log/never", "never/was"], Token);
        await store.DeleteAsync(["never/was"], Token);
        await store.DeleteAsync([], Token);

        Assert.Equal(keys[..1], await ListAsync(store, ""));
    }

    [Fact]
    public async Task A_reader_never_sees_part_of_an_object()
    {
        using var store = await OpenAsync(name);
        var content = RandomNumberGenerator.GetBytes(16 << 20);

        var writing = store.TryCreateAsync("key", content, Token);
        byte[]? seen = null;
        await Rig.UntilAsync("it appeared", async () =>
        {
            seen = await store.GetAsync("key", Token);
            return seen is not null;
        });

        Assert.True(content.SequenceEqual(seen!));
        Assert.True(await writing);
    }

    [Fact]
    public async Task Cancelling_is_not_a_store_failure()
    {
        using var store = await OpenAsync(name);

        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => store.PutAsync("key", new byte[1], new(true)));
    }

    private protected virtual Task<ObjectPage> PageAsync(
        IObjectStore store, string folder, string? after, string? continuation) =>
        store.ListPageAsync(folder, after, continuation, Token);

    private protected async Task<string[]> ListAsync(IObjectStore store, string folder, string? after = null)
    {
        List<string> keys = [];
        string? continuation = null;
        do
        {
            var page = await PageAsync(store, folder, after, continuation);
            keys.AddRange(page.Objects.Select(item => item.Key));
            continuation = page.Continuation;
        }
        while (continuation is not null);
        return [.. keys.Order(StringComparer.Ordinal)];
    }

    private protected abstract Task<IObjectStore> OpenAsync(string prefix);
}
