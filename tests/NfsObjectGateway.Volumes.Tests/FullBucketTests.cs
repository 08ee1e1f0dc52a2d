using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class FullBucketTests
{
    [Theory]
    [InlineData("commit")]
    [InlineData("bucket")]
    public void A_bucket_without_a_byte_to_spare_refuses_more_and_is_emptied_by_deleting(string mode) =>
        SimulatedTime.Run(async time =>
        {
            var durability = Enum.Parse<Durability>(mode, ignoreCase: true);
            await using var test =
                await time.StartAsync(options => NoHistory(options) with { Durability = durability });
            await test.Files.SaveAsync("large", Noise(8 * MiB));
            await test.Files.MakeAsync("small");
            await test.Volume.DrainAsync(Cancel);
            LimitToPresentSize(test.Store);

            await test.Files.WriteAsync("small", 0, Noise(MiB));
            await time.PassAsync(20);
            var (place, at) = (test.Files.Place("more"), test.Files.At("small", 0));
            var create = await test.Files.CreateAsync(Caller.Root, place, new(FileType.Regular), Cancel);
            var write = await test.Files.WriteAsync(Caller.Root, at, Noise(10), stable: false, Cancel);
            Assert.Equal((FileStatus.NoSpace, FileStatus.NoSpace), (create.Status, write.Status));
            Assert.Equal(0, test.Files.SpaceAt(test.Files.Root).FreeBytes);
            Assert.Contains("over its quota", test.Volume.Status.StoreError);

            await test.Files.RemoveAsync("large");
            await time.PassAsync(60);
            await test.Files.SaveAsync("more", Noise(2 * MiB));
            await test.Volume.DrainAsync(Cancel);
            await test.RestartAsync(loseDisk: true);
            await test.Files.AssertHoldsAsync("small", Noise(MiB));
            await test.Files.AssertHoldsAsync("more", Noise(2 * MiB));
        });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_gateway_starts_on_a_full_bucket_and_can_empty_it(bool isSingleWriter) =>
        SimulatedTime.Run(async time =>
        {
            await using var test =
                await time.StartAsync(options => NoHistory(options) with { SingleWriter = isSingleWriter });
            await test.Files.SaveAsync("large", Noise(8 * MiB));
            LimitToPresentSize(test.Store);

            await test.RestartAsync(loseDisk: true);
            await test.Files.RemoveAsync("large");
            await time.PassAsync(60);

            await test.Files.SaveAsync("more", Noise(4 * MiB));
            Assert.Null(test.Volume.Status.StoreError);
        });

    [Theory]
    [InlineData(MiB)]
    [InlineData(200 * KiB)]
    public void A_backlog_that_outgrew_the_reserve_goes_once_its_files_are_deleted_and_the_gateway_restarts(int size) =>
        SimulatedTime.Run(async time =>
        {
            await using var test =
                await time.StartAsync(options => NoHistory(options) with { Durability = Durability.Disk });
            await test.Files.SaveAsync("large", Noise(8 * MiB));
            await test.Volume.DrainAsync(Cancel);
            test.Store.Interceptor = (_, _, _) => throw new StoreException(StoreFault.Unavailable, "down");
            await test.Files.SaveAsync("kept", Noise(KiB));
            foreach (var name in "abc")
            {
                await test.Files.SaveAsync($"{name}", Noise(size, name));
            }

            LimitToPresentSize(test.Store);
            await time.PassAsync(20);
            await test.RestartAsync();
            Assert.Contains(test.Log.Lines, line => line.Contains("delete the newest files and restart"));
            await test.Files.AssertHoldsAsync("c", Noise(size, 'c'));

            foreach (var name in test.Files.Names().Except(["kept"]))
            {
                await test.Files.RemoveAsync(name);
            }

            await test.RestartAsync();
            await time.PassAsync(60);
            await test.Files.SaveAsync("more", Noise(4 * MiB));
            await test.Volume.DrainAsync(Cancel);

            await test.RestartAsync(loseDisk: true);
            Assert.Equal(["kept", "more"], test.Files.Names());
            await test.Files.AssertHoldsAsync("kept", Noise(KiB));
            Assert.Empty(await test.CheckAsync());
        });

    [Fact]
    public void Heartbeats_leave_enough_of_the_reserve_to_empty_the_bucket() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(options => options with
            {
                Durability = Durability.Bucket,
                Standby = true,
                Tuning = new() { ReservePieceSize = 4 * KiB },
            });
            await test.Files.SaveAsync("large", Noise(MiB));
            await time.PassAsync(20);
            LimitToPresentSize(test.Store);
            using var patience = new CancellationTokenSource(TimeSpan.FromMinutes(45), test.Environment.Time);
            var standingBy = test.Beside() with { Standby = true };
            await Assert.ThrowsAnyAsync<OperationCanceledException>(
                () => Volume.OpenAsync(standingBy, test.Environment, null, patience.Token));
            Assert.False(test.Volume.IsServing);

            test.Options = NoHistory(test.Options) with { Standby = false, TakeOver = true };
            await test.RestartAsync();
            await test.Files.RemoveAsync("large");
            await time.PassAsync(60);

            await test.Files.SaveAsync("more", Noise(MiB / 2));
        });

    [Fact]
    public void A_single_writer_keeps_room_for_the_image_that_its_next_start_uploads() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync(options => options with
            {
                SingleWriter = true,
                Tuning = new() { ReservePieceSize = 4 * KiB },
            });
            await test.Files.SaveAsync("large", Noise(MiB));
            await test.Files.SaveAsync("inline", Noise(200 * KiB));
            await time.PassAsync(20);
            LimitToPresentSize(test.Store);
            await test.Files.RemoveAsync("large");

            test.Options = NoHistory(test.Options);
            await test.RestartAsync();
            await time.PassAsync(60);

            await test.Files.AssertHoldsAsync("inline", Noise(200 * KiB));
            await test.Files.SaveAsync("more", Noise(100 * KiB));
        });

    internal static void LimitToPresentSize(MemoryStore store)
    {
        var quota = store.Bytes();
        store.Interceptor = (request, run, _) =>
        {
            store.CheckQuota(request, quota);
            run();
            return Task.CompletedTask;
        };
    }
}
