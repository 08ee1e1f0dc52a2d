namespace NfsObjectGateway.Volumes.Tests;

public sealed class CacheTests
{
    [Fact]
    public async Task The_cache_outlives_a_restart_and_keeps_within_its_size()
    {
        await using var test = await TestVolume.StartAsync(options => options with { CacheSize = 3 * MiB });
        for (var file = 0; file < 6; file++)
        {
            await test.Files.SaveAsync($"{file}", Noise(MiB, file));
        }

        await test.RestartAsync();
        await test.Files.AssertHoldsAsync("5", Noise(MiB, 5));

        Assert.Equal(0, Gets(test));
        var cached = new DirectoryInfo(Path.Combine(test.Options.DataDirectory, "cache")).GetFiles();
        Assert.InRange(cached.Sum(file => file.Length), MiB, 3 * MiB);
        await test.Files.AssertHoldsAsync("0", Noise(MiB, 0));
        Assert.Equal(1, Gets(test));
    }

    [Fact]
    public async Task Readers_that_miss_one_frame_share_one_get_of_just_that_frame()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(8 * MiB));
        await test.RestartAsync(loseDisk: true);
        test.Store.Silence();

        var reads = Enumerable.Range(0, 8)
            .Select(page => test.Files.ReadAsync(
                Caller.Root, test.Files.At("f", MiB + (page * 4096)), new byte[4096], Cancel).AsTask())
            .ToList();
        test.Store.Resume();

        Assert.All(await Task.WhenAll(reads), read => Assert.Equal(FileStatus.Ok, read.Status));
        Assert.Equal(1, Gets(test));

        // Readers are woken before the cache is written.
        await UntilAsync(() => test.Volume.Status.CacheBytes > 0);
        Assert.InRange(test.Volume.Status.CacheBytes, 64 * KiB, 96 * KiB);
    }

    [Fact]
    public void A_sequential_reader_has_several_gets_under_way_and_none_is_repeated() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            await test.Files.SaveAsync("f", Noise(32 * MiB));
            await test.RestartAsync(loseDisk: true);
            var (running, most) = (0, 0);
            test.Store.Interceptor = async (_, run, _) =>
            {
                most = Math.Max(most, ++running);
                await time.PassAsync(0.02);
                running--;
                run();
            };

            await test.Files.AssertHoldsAsync("f", Noise(32 * MiB));

            Assert.InRange(most, 4, 32);
            Assert.InRange(Gets(test), 4, 32);
        });

    [Fact]
    public void Small_files_read_in_the_order_they_were_written_share_their_gets() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(options => options with { Durability = Durability.Bucket });
            for (var file = 0; file < 1000; file++)
            {
                await test.Files.SaveAsync($"{file}", Noise(4 * KiB, file));
            }

            await time.PassAsync(60);
            await test.RestartAsync(loseDisk: true);
            for (var file = 0; file < 1000; file++)
            {
                await test.Files.AssertHoldsAsync($"{file}", Noise(4 * KiB, file));
            }

            Assert.InRange(Gets(test), 1, 12);
        });

    [Fact]
    public async Task A_large_scan_does_not_push_out_what_is_read_again_and_again()
    {
        await using var test = await TestVolume.StartAsync(options => options with { CacheSize = 20 * MiB });
        await test.Files.SaveAsync("large", Noise(48 * MiB));
        await test.Files.SaveAsync("hot", Noise(2 * MiB));
        await test.Files.LoadAsync("hot");
        await test.Files.LoadAsync("hot");

        await test.Files.LoadAsync("large");
        var misses = test.Volume.Status.CacheMisses;
        await test.Files.LoadAsync("hot");

        Assert.NotEqual(0, misses);
        Assert.Equal(misses, test.Volume.Status.CacheMisses);
    }

    [Fact]
    public async Task Writes_that_come_out_of_order_still_make_full_chunks_and_one_extent_each()
    {
        await using var test = await TestVolume.StartAsync(
            options => options with { Tuning = new() { FlushAge = TimeSpan.FromHours(1) } });
        var content = Noise(24 * MiB);
        await test.Files.MakeAsync("f");

        foreach (var piece in Enumerable.Range(0, 24).Chunk(5).SelectMany(Enumerable.Reverse))
        {
            await test.Files.WriteAsync("f", piece * MiB, content[(piece * MiB)..((piece + 1) * MiB)]);
        }

        await UntilAsync(() => test.Volume.Status.DirtyBytes == 0);
        Assert.Equal((3, 3), (test.Store.Keys("chunks/").Count, test.Files.Stat("f").Extents));
        await test.Files.AssertHoldsAsync("f", content);
    }

    [Fact]
    public async Task A_stream_whose_uploads_hang_does_not_delay_a_small_commit()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("stream");
        test.Store.Silence(request => request.IsUnder("chunks/"));
        await test.Files.WriteAsync("stream", 0, Noise(64 * MiB));

        await test.Files.SaveAsync("small", Noise(4 * KiB));

        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("small", Noise(4 * KiB));
    }

    internal static int Gets(TestVolume test) =>
        test.Store.Requests.Count(request => request.Verb == StoreVerb.Get && request.IsUnder("chunks/"));
}
