namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Cold reads and commits on a store whose every request takes a while, in simulated time.</summary>
public sealed class FarStoreTests
{
    private const double Latency = 0.06;
    private const int Size = 32 * MiB;

    private static readonly byte[] Content = Noise(Size);

    [Fact]
    public void Streams_in_one_file_are_each_read_ahead() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await ColdAsync(time);
            var offsets = Enumerable.Range(0, 64)
                .SelectMany(step => Enumerable.Range(0, 4).Select(stream => (stream * Size / 4) + (step * 128 * KiB)));

            var waits = await ReadAsync(time, test, offsets, 128 * KiB);

            Assert.InRange(waits, 1, 24);
            Assert.InRange(Gets(test), 8, 48);
        });

    [Theory]
    [InlineData(128 * KiB, -128 * KiB)]
    [InlineData(4 * KiB, -4 * KiB)]
    [InlineData(4 * KiB, 128 * KiB)]
    [InlineData(4 * KiB, 256 * KiB)]
    [InlineData(4 * KiB, -256 * KiB)]
    public void Backward_and_strided_reads_seldom_wait(int length, int stride) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await ColdAsync(time);
            var (reads, first) = (Size / Math.Abs(stride), stride > 0 ? 0 : Size - length);
            var offsets = Enumerable.Range(0, reads).Select(read => first + (read * stride));

            var waits = await ReadAsync(time, test, offsets, length);

            Assert.InRange(waits, 1, Math.Max(12, reads / 100));
        });

    [Theory]
    [InlineData(96, Latency, 1)]
    [InlineData(96, 10, 2)]
    [InlineData(8, Latency, 2)]
    public void A_commit_of_a_megabyte_takes_one_put_on_a_quick_link_if_the_reserve_covers_it(
        int mebibytesStored, double secondsForPut, int puts) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            await test.Files.SaveAsync("large", Noise(mebibytesStored * MiB));
            await time.PassAsync(10);
            test.Store.Interceptor = After(test, request => request.Writes ? secondsForPut : 0);
            await test.Files.SaveAsync("measures the link", Noise(100 * KiB));
            await test.Files.MakeAsync("file");
            await test.Volume.DrainAsync(Cancel);
            var started = time.Now;

            await test.Files.WriteAsync("file", 0, Noise(MiB));
            while ((await test.Files.CommitAsync(test.Files.Stat("file").File, Cancel)).Status == FileStatus.Busy)
            {
            }

            Assert.Equal(puts, Math.Round((time.Now - started).TotalSeconds / secondsForPut));
            test.Store.Interceptor = null;
            await test.RestartAsync(loseDisk: true);
            await test.Files.AssertHoldsAsync("file", Noise(MiB));
        });

    [Fact]
    public void Random_reads_fetch_little_more_than_their_frames() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await ColdAsync(time);
            var random = new Random(1);

            await ReadAsync(time, test, Enumerable.Range(0, 50).Select(_ => random.Next(8192) * 4096), 4096);

            Assert.InRange(test.Volume.Status.CacheBytes, 40 * 64 * KiB, 55 * 64 * KiB);
        });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Readers_that_share_a_small_cache_fetch_each_byte_about_once(bool isCacheFullOfHotData) =>
        SimulatedTime.Run(async time =>
        {
            const int Readers = 8, Each = 16 * MiB;
            await using var test = await time.StartAsync(
                options => options with { CacheSize = 24 * MiB, Tuning = new() { ChunkSize = MiB } });
            var content = Noise(Each);
            for (var reader = 0; reader < Readers; reader++)
            {
                await test.Files.SaveAsync($"{reader}", content);
            }

            await test.Files.SaveAsync("hot", Noise(20 * MiB));
            await test.RestartAsync(loseDisk: true);
            for (var pass = 0; isCacheFullOfHotData && pass < 4; pass++)
            {
                await test.Files.LoadAsync("hot");
            }

            var before = test.Store.BytesRead;
            test.Store.Interceptor = After(test, _ => Latency);

            await Task.WhenAll(Enumerable.Range(0, Readers).Select(n => test.Files.AssertHoldsAsync($"{n}", content)));

            Assert.InRange(test.Store.BytesRead - before, Readers * Each, Readers * Each * 1.05);
        });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void One_late_request_in_fifty_holds_nobody_up_and_costs_few_more(bool commits) =>
        SimulatedTime.Run(async time =>
        {
            const int Calls = 250;
            await using var test = await ColdAsync(time);
            var (requests, longest) = (0, TimeSpan.Zero);
            test.Store.Interceptor = After(test, _ => ++requests % 50 == 0 ? 1 : Latency);
            var frames = Enumerable.Range(0, Calls).Select(frame => frame * 128 * KiB).ToArray();
            new Random(1).Shuffle(frames);

            foreach (var offset in frames)
            {
                var started = time.Now;
                await (commits ? test.Files.SaveAsync("f", [1]) : ReadAsync(time, test, [offset], 4096));
                longest = time.Now - started > longest ? time.Now - started : longest;
            }

            Assert.InRange(longest.TotalSeconds, Latency, 0.25);
            Assert.InRange(requests, Calls, Calls * 1.1);
        });

    [Fact]
    public void A_store_that_is_often_slow_gets_few_repeats() =>
        SimulatedTime.Run(async time =>
        {
            const int Calls = 500;
            await using var test = await time.StartAsync();
            var requests = 0;
            test.Store.Interceptor = After(test, request => request.Writes && ++requests % 11 == 0 ? 0.5 : Latency);

            for (var call = 0; call < Calls; call++)
            {
                await test.Files.SaveAsync("f", [1]);
            }

            Assert.InRange(requests, Calls + 1, Calls * 1.09);
        });

    private static async Task<TestVolume> ColdAsync(SimulatedTime time)
    {
        var test = await time.StartAsync();
        await test.Files.SaveAsync("f", Content);
        await test.RestartAsync(loseDisk: true);
        test.Store.Interceptor = After(test, _ => Latency);
        return test;
    }

    private static StoreInterceptor After(TestVolume test, Func<StoreRequest, double> seconds) =>
        async (request, run, cancellation) =>
        {
            await Task.Delay(TimeSpan.FromSeconds(seconds(request)), test.Environment.Time, cancellation);
            run();
        };

    /// <returns>The time that it took, in requests one after another.</returns>
    private static async Task<double> ReadAsync(
        SimulatedTime time, TestVolume test, IEnumerable<int> offsets, int length)
    {
        var (started, buffer, file) = (time.Now, new byte[length], test.Files.Stat("f").File);
        foreach (var offset in offsets)
        {
            var result = await test.Files.ReadAsync(Caller.Root, new(file, (ulong)offset), buffer, Cancel);
            Assert.Equal(FileStatus.Ok, result.Status);
            Assert.True(Content.AsSpan(offset, length).SequenceEqual(buffer));
        }

        return (time.Now - started).TotalSeconds / Latency;
    }

    private static int Gets(TestVolume test) =>
        test.Store.Requests.Count(request => request.Verb == StoreVerb.Get && request.IsUnder("chunks/"));
}
