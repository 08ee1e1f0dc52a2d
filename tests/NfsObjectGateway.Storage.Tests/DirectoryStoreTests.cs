using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Storage.Tests;

public sealed class DirectoryStoreTests : StoreContract, IDisposable
{
    private readonly Scratch scratch = new();

    [Fact]
    public async Task Looking_creates_nothing()
    {
        using var store = await OpenAsync("a/b");

        await store.GetAsync("volume", Token);
        await ListAsync(store, "");

        Assert.Empty(Directory.GetFileSystemEntries(scratch.Root));
    }

    [Fact]
    public async Task What_a_crash_left_is_no_object_and_goes_once_it_is_old()
    {
        File.SetLastWriteTimeUtc(scratch.Write("store/.incoming/old", "x"), DateTime.UtcNow.AddDays(-1));
        var recent = scratch.Write("store/.incoming/recent", "x");
        using var store = await OpenAsync("store");
        Assert.Empty(await ListAsync(store, ""));

        await store.TryCreateAsync("key", new byte[1], Token);

        Assert.Equal([recent], Directory.GetFiles(scratch["store/.incoming"]));
    }

    [Fact]
    public async Task A_file_in_place_of_the_directory_is_refused()
    {
        using var store = new DirectoryStore(scratch.Write("file", "text"));

        var failure = await Assert.ThrowsAsync<StoreException>(() => store.GetAsync("volume", Token));

        Assert.Equal(StoreFault.Refused, failure.Fault);
        Assert.Contains("is a file", failure.Message);
    }

    [Fact]
    public async Task A_key_cannot_leave_the_directory()
    {
        using var store = await OpenAsync("store");

        await Assert.ThrowsAsync<ArgumentException>(() => store.PutAsync("../outside", new byte[1], Token));
    }

    [Fact]
    public async Task A_full_disk_is_full_until_something_is_deleted()
    {
        Rig.RequireRoot();
        await new Launch("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", scratch.Root).OutputAsync();
        try
        {
            using var store = await OpenAsync("store");
            var content = new byte[600 << 10];
            await store.PutAsync("first", content, Token);

            var failure = await Assert.ThrowsAsync<StoreException>(() => store.PutAsync("second", content, Token));

            Assert.Equal(StoreFault.Full, failure.Fault);
            await store.DeleteAsync(["first"], Token);
            await store.PutAsync("second", content, Token);
        }
        finally
        {
            await new Launch("umount", scratch.Root).OutputAsync();
        }
    }

    public void Dispose() => scratch.Dispose();

    private protected override Task<IObjectStore> OpenAsync(string prefix) =>
        Task.FromResult<IObjectStore>(new DirectoryStore(scratch[prefix]));
}
