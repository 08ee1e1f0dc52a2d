using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>The engine on stores that throttle, archive, or can only list whole folders.</summary>
public sealed class StoreHabitTests
{
    [Fact]
    public void A_restore_ends_though_every_third_page_of_a_listing_is_throttled() => SimulatedTime.Run(async time =>
    {
        await using var test = await time.StartAsync();
        for (var file = 0; file < 30; file++)
        {
            await test.Files.SaveAsync($"f{file}", Noise(10));
        }

        var pages = 0;
        test.Store.PageSize = 3;
        test.Store.Interceptor = (request, run, _) =>
        {
            if (request.Verb == StoreVerb.List && ++pages % 3 == 0)
            {
                Assert.InRange(pages, 0, 100);
                throw new StoreException(StoreFault.Unavailable, "503 SlowDown");
            }

            run();
            return Task.CompletedTask;
        };

        await test.RestartAsync(loseDisk: true);

        Assert.Equal(30, test.Files.Names().Count);
        Assert.InRange(pages, 10, 100);
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_check_names_the_files_in_an_archived_chunk(bool readData)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(MiB));
        var chunk = Assert.Single(test.Store.Keys("chunks/"));
        test.Store.ArchivedFolder = "chunks/";

        var finding = Assert.Single(await test.CheckAsync(readData));

        Assert.StartsWith($"/f: has data in {chunk}, which is archived", finding);
    }

    [Fact]
    public void A_read_of_an_archived_chunk_waits_until_it_is_restored() => SimulatedTime.Run(async time =>
    {
        await using var test = await time.StartAsync(NoCache);
        await test.Files.SaveAsync("f", Noise(MiB));
        test.Store.ArchivedFolder = "chunks/";

        var reading = test.Files.LoadAsync("f");
        await time.PassAsync(5);
        Assert.False(reading.IsCompleted);
        Assert.Contains("is archived", test.Volume.Status.StoreError);

        test.Store.ArchivedFolder = null;
        Assert.Equal(Noise(MiB), await reading);
    });

    [Fact]
    public void A_replica_follows_a_directory_bucket_without_listing_the_log_again() => SimulatedTime.Run(async time =>
    {
        await using var writer = await time.StartAsync();
        var store = DirectoryBucket(writer);
        await using var replica = await OpenReplicaAsync(writer, store);
        await time.PassAsync(1);
        var before = LogListings(store);

        for (var burst = 1; burst <= 12; burst++)
        {
            for (var file = 0; file < burst; file++)
            {
                await writer.Files.SaveAsync($"{burst}-{file}", Noise(10));
            }

            await time.PassAsync(1);
            Assert.Equal(writer.Files.Names(), replica.Files.Names());
            await time.PassAsync(10);
        }

        Assert.Equal(before, LogListings(store));
    });

    [Fact]
    public void A_replica_of_a_directory_bucket_notices_that_the_slot_after_a_fence_was_collected() =>
        SimulatedTime.Run(async time =>
        {
            await using var writer = await time.StartAsync(NoHistory);
            var store = DirectoryBucket(writer);
            await using var replica = await OpenReplicaAsync(writer, store);
            await time.PassAsync(1);
            var firstFence = store.Keys("log/")[0];
            await writer.CrashAsync();
            var logBefore = store.Keys("log/").Count;

            // The replica gets as far as the next start's fence, which is never collected, and no further.
            var lastSeen = $"log/{logBefore + 1:D16}";
            var wakes = time.Now.AddSeconds(40);
            store.Interceptor = async (request, run, _) =>
            {
                if (request.IsUnder("log/") && string.CompareOrdinal(request.Key, lastSeen) > 0 && time.Now < wakes)
                {
                    await time.PassAsync((wakes - time.Now).TotalSeconds);
                }

                run();
            };
            await writer.OpenAsync();
            await writer.Files.SaveAsync("f", Noise(10));
            await writer.CheckpointAsync();
            await writer.CheckpointAsync();
            await time.PassAsync(25);
            Assert.Equal([firstFence, lastSeen], store.Keys("log/").Take(2));
            Assert.DoesNotContain($"log/{logBefore + 2:D16}", store.Keys("log/"));

            await time.PassAsync((wakes - time.Now).TotalSeconds + 1);

            Assert.Equal(["f"], replica.Files.Names());
        });

    private static MemoryStore DirectoryBucket(TestVolume writer)
    {
        var store = writer.Store.Share();
        store.SeeksInListings = false;
        return store;
    }

    private static int LogListings(MemoryStore store) =>
        store.Requests.Count(request => request is { Verb: StoreVerb.List, Key: "log/" });

    private static Task<Volume> OpenReplicaAsync(TestVolume writer, MemoryStore store) =>
        Volume.OpenReplicaAsync(writer.Beside(), writer.Environment with { Store = store }, null, Cancel);
}
