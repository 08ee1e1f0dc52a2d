namespace NfsObjectGateway.Volumes.Tests;

/// <summary>An idle volume stops writing chunks, whatever it holds.</summary>
public sealed class RestTests
{
    private const int ChunkSize = 64 * KiB;

    [Theory]
    [InlineData(3)]
    [InlineData(8)]
    [InlineData(9)]
    [InlineData(32)]
    public void Tiny_files_come_to_rest_however_many_of_them_a_move_takes(int extentsInMove) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time, extentsInMove);
            for (var file = 0; file < 150; file++)
            {
                await test.Files.SaveAsync($"{file}", Noise(40, file));
            }

            await AssertRestsAsync(time, test);
            await test.Files.AssertHoldsAsync("77", Noise(40, 77));
        });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_file_of_clones_of_its_own_shreds_comes_to_rest_with_or_without_a_snapshot(bool hasSnapshot) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time, extentsInMove: 16);
            await test.Files.SaveAsync("f", Noise(ChunkSize));
            await (hasSnapshot ? test.Volume.CreateSnapshotAsync("held", Cancel) : Task.CompletedTask);
            await test.Files.TruncateAsync("f", 10);
            for (ulong length = 10; length < 640; length *= 2)
            {
                await test.Files.CloneAsync(
                    Caller.Root, new(test.Files.At("f", 0), test.Files.At("f", (long)length), length), Cancel);
            }

            await AssertRestsAsync(time, test);
            await test.Files.AssertHoldsAsync("f", [.. Enumerable.Repeat(Noise(10), 64).SelectMany(bytes => bytes)]);
        });

    [Fact]
    public void Unreadable_chunks_are_reported_once_and_the_one_sound_chunk_among_them_is_left_alone() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time, extentsInMove: 64);
            for (var file = 0; file < 4; file++)
            {
                await test.Files.SaveAsync($"{file}", Noise(KiB, file));
            }

            var chunks = test.Store.Keys("chunks/");
            chunks.Skip(1).ToList().ForEach(key => test.Store.FlipBit(key, ^20));
            await time.PassAsync(60);

            Assert.All(chunks.Skip(1), key => Assert.Single(test.Log.Lines, line => line.Contains(key)));
            await AssertRestsAsync(time, test);
            Assert.Equal(chunks, test.Store.Keys("chunks/"));
        });

    private static Task<TestVolume> StartAsync(SimulatedTime time, int extentsInMove) =>
        time.StartAsync(options => NoCache(NoHistory(options)) with
        {
            Tuning = new()
            {
                ChunkSize = ChunkSize,
                InlineSize = 100,
                ShreddedExtents = 4,
                ExtentsInMove = extentsInMove,
            },
        });

    // The restart shows that the rest does not depend on anything that the gateway remembers.
    private static async Task AssertRestsAsync(SimulatedTime time, TestVolume test)
    {
        int ChunksWritten() =>
            test.Store.Requests.Count(request => request is { Verb: StoreVerb.Put } && request.IsUnder("chunks/"));
        await time.PassAsync(600);
        var written = ChunksWritten();

        await time.PassAsync(120);
        await test.RestartAsync();
        await time.PassAsync(120);

        Assert.NotEqual(0, written);
        Assert.Equal(written, ChunksWritten());
    }
}
