namespace NfsObjectGateway.Volumes.Tests;

public sealed class SpaceTests
{
    private const int FiveMinutes = 300;

    [Fact]
    public void A_file_that_is_overwritten_many_times_leaves_little_more_than_itself() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(NoHistory);
            for (var round = 0; round < 20; round++)
            {
                await test.Files.SaveAsync("f", Noise(3 * MiB, round));
            }

            await time.PassAsync(FiveMinutes);

            Assert.InRange(test.Store.Bytes(), 3 * MiB, 3 * MiB * 1.1);
            await test.RestartAsync(loseDisk: true);
            await test.Files.AssertHoldsAsync("f", Noise(3 * MiB, 19));
        });

    [Theory]
    [InlineData(1, 10_000)]
    [InlineData(500, 100_000)]
    public void A_file_that_random_writes_shredded_is_made_whole_and_small_again(int writesPerCommit, int writes) =>
        SimulatedTime.Run(async time =>
        {
            await using var test =
                await time.StartAsync(options => NoHistory(options) with { Durability = Durability.Bucket });
            var (content, random) = (Noise(16 * MiB), new Random(1));
            await test.Files.SaveAsync("f", content);
            var file = test.Files.Stat("f").File;
            for (var write = 1; write <= writes; write++)
            {
                var offset = random.Next(4096) * 4096;
                var page = content.AsMemory(offset, 4096);
                random.NextBytes(page.Span);
                var result = await test.Files.WriteAsync(
                    Caller.Root, new(file, (ulong)offset), page, stable: write % writesPerCommit == 0, Cancel);
                Assert.Equal(FileStatus.Ok, result.Status);
            }

            var before = test.Files.Stat("f");
            await time.PassAsync(FiveMinutes);

            Assert.InRange(test.Store.Bytes(), content.Length, content.Length * 1.5);
            Assert.InRange(test.Files.Stat("f").Extents, 1, 256);
            Assert.Equal(before with { Extents = 0 }, test.Files.Stat("f") with { Extents = 0 });
            Assert.InRange(test.Volume.Status.StoredBytes, test.Store.Bytes() - KiB, test.Store.Bytes());
            await test.RestartAsync(loseDisk: true);
            await test.Files.AssertHoldsAsync("f", content);
            Assert.Empty(await test.CheckAsync());
        });

    [Fact]
    public void A_shredded_file_is_joined_while_it_stays_in_use_and_then_left_alone() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(NoHistory);
            var (content, pages) = (Noise(8 * MiB), Enumerable.Range(0, 2048).ToArray());
            new Random(1).Shuffle(pages);
            await test.Files.MakeAsync("f");
            foreach (var some in pages.Chunk(32))
            {
                foreach (var offset in some.Select(page => page * 4096))
                {
                    await test.Files.WriteAsync("f", offset, content[offset..(offset + 4096)]);
                }

                await test.Files.CommitAsync("f");
            }

            async Task<long> UploadsInAMinuteOfUseAsync()
            {
                var before = test.Store.Requests.Count;
                for (var second = 0; second < 60; second += 2)
                {
                    await test.Files.SaveAsync("f", content[..4096]);
                    await time.PassAsync(2);
                }

                return test.Store.Requests.Skip(before).Where(r => r.IsUnder("chunks/")).Sum(r => (long)r.Length);
            }

            await UploadsInAMinuteOfUseAsync();
            Assert.InRange(test.Files.Stat("f").Extents, 1, 16);
            Assert.Equal(0, await UploadsInAMinuteOfUseAsync());
            await test.Files.AssertHoldsAsync("f", content);
        });

    [Fact]
    public void Sparse_and_tiny_chunks_are_joined_and_clones_go_on_sharing() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(NoHistory);
            await test.Files.SaveAsync("sparse", Noise(8 * MiB));
            await test.Files.TruncateAsync("sparse", MiB);
            await test.Files.MakeAsync("clone");
            await test.Files.CloneAsync(
                Caller.Root, new(test.Files.At("sparse", 0), test.Files.At("clone", 0), 0), Cancel);
            for (var tiny = 0; tiny < 10; tiny++)
            {
                await test.Files.SaveAsync($"tiny{tiny}", Noise(300 * KiB, tiny));
            }

            await time.PassAsync(FiveMinutes);

            Assert.InRange(test.Store.Keys("chunks/").Count, 1, 2);
            Assert.InRange(test.Store.Bytes("chunks/"), MiB + (3000 * KiB), MiB + (3010 * KiB));
            Assert.DoesNotContain(test.Store.Requests, request => request is { Verb: StoreVerb.List, Key: "chunks/" });
            await test.RestartAsync(loseDisk: true);
            await test.Files.AssertHoldsAsync("clone", Noise(8 * MiB)[..MiB]);
            await test.Files.AssertHoldsAsync("tiny7", Noise(300 * KiB, 7));
        });

    [Fact]
    public void A_file_with_many_extents_is_gone_at_once_and_cleared_away_in_steps_across_a_restart() =>
        SimulatedTime.Run(async time =>
        {
            await using var test =
                await time.StartAsync(options => options with { Tuning = new() { ExtentsInStep = 10 } });
            var file = await test.Files.MakeAsync("f");
            for (var island = 0; island < 200; island++)
            {
                await test.Files.WriteAsync("f", island * 2, [1]);
            }

            await test.Files.CommitAsync("f");
            await test.Files.RemoveAsync("f");

            Assert.Equal(FileStatus.Stale, test.Files.GetAttributes(file.File, out _));
            Assert.InRange(test.Volume.Status.LiveBytes, 100, 200);
            await test.RestartAsync();
            await time.PassAsync(2);
            Assert.Equal((0, 1), (test.Volume.Status.LiveBytes, test.Volume.Status.Files));
            Assert.Empty(await test.CheckAsync());
        });

    [Fact]
    public void A_write_during_compaction_wins() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(NoHistory);
            await test.Files.SaveAsync("f", Noise(8 * MiB));
            await test.Files.TruncateAsync("f", MiB);
            var hasWritten = false;
            test.Store.Interceptor = async (request, run, _) =>
            {
                if (request.IsUnder("chunks/") && request.Writes && !hasWritten)
                {
                    hasWritten = true;
                    await test.Files.SaveAsync("f", Noise(KiB, 2));
                }

                run();
            };

            await time.PassAsync(FiveMinutes);

            Assert.True(hasWritten);
            await test.RestartAsync(loseDisk: true);
            await test.Files.AssertHoldsAsync("f", [.. Noise(KiB, 2), .. Noise(8 * MiB)[KiB..MiB]]);
        });

    [Fact]
    public void What_a_crash_orphaned_is_collected_after_one_listing_and_nothing_else_is() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            await test.Files.SaveAsync("kept", Noise(MiB));
            await test.Files.MakeAsync("lost");
            var kept = test.Store.Keys("chunks/");
            await test.Files.WriteAsync("lost", 0, Noise(8 * MiB));
            await time.PassAsync(0.01);
            await test.RestartAsync(loseDisk: true);
            Assert.Equal(2, test.Store.Keys("chunks/").Count);
            test.Store["chunks/someone-elses"] = [1];

            await time.PassAsync(3 * FiveMinutes);

            Assert.Equal([.. kept, "chunks/someone-elses"], test.Store.Keys("chunks/"));
            Assert.Single(test.Store.Requests, request => request is { Verb: StoreVerb.List, Key: "chunks/" });
        });

    [Fact]
    public void Nothing_is_deleted_before_the_record_that_condemns_it_is_in_the_bucket() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(NoHistory);
            await test.Files.SaveAsync("f", Noise(MiB));
            test.Store.Interceptor = (request, run, _) =>
            {
                (request.IsUnder("log/") ? throw new Storage.StoreException(default, "down") : run)();
                return Task.CompletedTask;
            };

            await test.Files.RemoveAsync("f");
            await time.PassAsync(FiveMinutes);
            await test.CrashAsync(loseDisk: true);
            test.Store.Interceptor = null;
            await test.OpenAsync();

            await test.Files.AssertHoldsAsync("f", Noise(MiB));
        });

    [Theory]
    [InlineData("None", 0.99, 1.01)]
    [InlineData("Lz4", 0.5, 0.65)]
    [InlineData("Zstd", 0.5, 0.6)]
    public async Task Frames_are_compressed_where_that_pays_and_read_back_under_any_setting(
        string codec, double least, double most)
    {
        await using var test = await TestVolume.StartAsync(
            options => options with { Compression = Enum.Parse<Compression>(codec) });
        byte[] content =
            [.. Utf8(string.Concat(Enumerable.Repeat("all work and no play ", 50_000))), .. Noise(MiB + 7)];

        await test.Files.SaveAsync("f", content);

        Assert.InRange(test.Store.Bytes("chunks/"), content.Length * (least - 0.01), content.Length * most);
        test.Options = test.Options with { Compression = Compression.None };
        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("f", content);
    }

    [Fact]
    public async Task A_full_volume_refuses_at_write_time_and_still_lets_data_be_replaced_and_deleted()
    {
        await using var test = await TestVolume.StartAsync(options => options with { Capacity = 3 * MiB });
        var files = test.Files;
        await files.SaveAsync("committed", Noise(2 * MiB));
        await files.MakeAsync("dirty");
        await files.WriteAsync("dirty", 0, Noise(MiB));
        await files.MakeAsync("more");
        async Task<FileStatus> TryWriteAsync(string path) =>
            (await files.WriteAsync(Caller.Root, files.At(path, 0), Noise(KiB), false, Cancel)).Status;

        Assert.Equal((3 * MiB, 0), (files.SpaceAt(files.Root).TotalBytes, files.SpaceAt(files.Root).FreeBytes));
        Assert.Equal(FileStatus.NoSpace, await TryWriteAsync("more"));
        Assert.Equal(
            FileStatus.NoSpace, (await files.AllocateAsync(Caller.Root, files.At("more", 0), 1, Cancel)).Status);
        Assert.Equal(
            FileStatus.NoSpace,
            (await files.CloneAsync(Caller.Root, new(files.At("committed", 0), files.At("more", 0), 0), Cancel))
                .Status);
        Assert.Equal(FileStatus.Ok, await TryWriteAsync("dirty"));
        Assert.Equal(FileStatus.Ok, await TryWriteAsync("committed"));
        await files.CommitAsync("dirty");
        await files.RemoveAsync("committed");
        Assert.Equal(2 * MiB, files.SpaceAt(files.Root).FreeBytes);
        Assert.Equal(FileStatus.Ok, await TryWriteAsync("more"));
    }
}
