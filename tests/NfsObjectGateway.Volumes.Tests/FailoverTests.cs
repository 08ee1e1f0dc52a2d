using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class FailoverTests
{
    [Fact]
    public void A_standby_waits_while_the_writer_lives_and_serves_soon_after_it_dies() =>
        SimulatedTime.Run(async time =>
        {
            await using var active = await time.StartAsync(Standby);
            await using var standby = time.Prepare(Standby, active.Store.Share());
            var takeOver = standby.OpenAsync();
            await active.Files.SaveAsync("f", Noise(MiB));
            var file = await active.Files.MakeAsync("last");
            await time.PassAsync(100);
            Assert.True(active.Volume.IsServing && !takeOver.IsCompleted);

            await active.CrashAsync();
            var died = time.Now;
            await takeOver;

            Assert.InRange((time.Now - died).TotalSeconds, 3, 7);
            Assert.Equal(file, standby.Files.Stat("last"));
            await standby.Files.AssertHoldsAsync("f", Noise(MiB));
        });

    [Fact]
    public void On_a_slow_link_a_writer_keeps_its_lease_and_sends_no_byte_twice() =>
        SimulatedTime.Run(async time =>
        {
            const int BytesPerSecond = 125_000;
            await using var active = await time.StartAsync(Standby);
            var names = Enumerable.Range(0, 8).Select(number => $"{number}").ToList();
            await Task.WhenAll(names.Select(name => active.Files.MakeAsync(name)));

            // The packer has then had its first look, and stays out of the count until the commits are answered.
            await time.PassAsync(0.1);
            var (sent, hasLapsed) = (0, false);
            active.Store.Interceptor = async (request, run, cancellation) =>
            {
                sent += request.Length;
                var takes = TimeSpan.FromSeconds((double)request.Length / BytesPerSecond);
                await Task.Delay(takes, active.Environment.Time, cancellation);
                hasLapsed |= !active.Volume.IsServing;
                run();
            };

            var files = active.Files;
            var writes = names.Select(name => files
                .WriteAsync(Caller.Root, files.At(name, 0), Noise(100 * KiB, name[0]), stable: true, Cancel).AsTask());

            Assert.All(await Task.WhenAll(writes), write => Assert.Equal(FileStatus.Ok, write.Status));
            Assert.False(hasLapsed);
            Assert.InRange(sent, 800 * KiB, 820 * KiB);
        });

    [Fact]
    public void Slow_listings_do_not_keep_a_standby_from_taking_over_nor_slow_puts_a_writer_from_committing() =>
        SimulatedTime.Run(async time =>
        {
            await using var active = await time.StartAsync(Standby);
            await using var standby = time.Prepare(Standby, active.Store.Share());
            StoreInterceptor Slow(StoreVerb verb) => async (request, run, cancellation) =>
            {
                var delay = TimeSpan.FromSeconds(request.Verb == verb ? 2.4 : 0);
                await Task.Delay(delay, active.Environment.Time, cancellation);
                run();
            };
            (active.Store.Interceptor, standby.Store.Interceptor) = (Slow(StoreVerb.Create), Slow(StoreVerb.List));

            await active.Files.MakeAsync("f");
            await active.CrashAsync();
            await standby.OpenAsync();

            Assert.Equal(["f"], standby.Files.Names());
        });

    [Theory]
    [InlineData(0.6)]
    [InlineData(0.8)]
    [InlineData(2)]
    public void A_store_that_is_slow_at_everything_does_not_keep_a_standby_from_taking_over(double seconds) =>
        SimulatedTime.Run(async time =>
        {
            await using var active = await time.StartAsync(Standby);
            await using var standby = time.Prepare(Standby, active.Store.Share());
            standby.Store.Interceptor = async (_, run, cancellation) =>
            {
                await Task.Delay(TimeSpan.FromSeconds(seconds), active.Environment.Time, cancellation);
                run();
            };
            await active.CrashAsync();

            var takeOver = standby.OpenAsync();
            await time.PassAsync(seconds * 66);

            Assert.True(takeOver.IsCompletedSuccessfully);
        });

    [Fact]
    public void A_store_that_takes_one_write_a_second_to_a_key_does_not_keep_a_standby_from_taking_over() =>
        SimulatedTime.Run(async time =>
        {
            await using var active = await time.StartAsync(Standby);
            await using var standby = time.Prepare(Standby, active.Store.Share());
            var written = new Dictionary<string, DateTimeOffset>();
            standby.Store.Interceptor = (request, run, _) =>
            {
                if (request.Writes && written.GetValueOrDefault(request.Key) > time.Now.AddSeconds(-1))
                {
                    throw new StoreException(StoreFault.Unavailable, "429 Too Many Requests");
                }

                written[request.Writes ? request.Key : ""] = time.Now;
                run();
                return Task.CompletedTask;
            };
            var takeOver = standby.OpenAsync();
            await time.PassAsync(10);

            await active.CrashAsync();
            await time.PassAsync(7);

            Assert.True(takeOver.IsCompletedSuccessfully);
        });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_standby_that_cannot_read_or_cannot_write_says_so_until_it_can(bool canRead) =>
        SimulatedTime.Run(async time =>
        {
            await using var active = await time.StartAsync(Standby);
            await using var standby = time.Prepare(Standby, active.Store.Share());
            var takeOver = standby.OpenAsync();
            await time.PassAsync(10);

            standby.Store.Interceptor = (request, run, _) =>
            {
                if (request.Writes || !canRead)
                {
                    throw new StoreException(StoreFault.Refused, "Access denied");
                }

                run();
                return Task.CompletedTask;
            };
            await time.PassAsync(70);
            Assert.Equal("Access denied", standby.Environment.Health.Error);
            Assert.Single(standby.Log.Lines, line => line.Contains("Access denied"));

            standby.Store.Interceptor = null;
            await time.PassAsync(10);
            Assert.Null(standby.Environment.Health.Error);
            await active.CrashAsync();
            await takeOver;
        });

    [Fact]
    public void A_standby_on_a_copy_of_the_writers_disk_waits_like_any_other() => SimulatedTime.Run(async time =>
    {
        await using var active = await time.StartAsync(Standby);
        await using var standby = time.Prepare(Standby, active.Store.Share());
        await active.Files.SaveAsync("f", Noise(MiB));
        active.ReadDataDirectory().ForEach(file => standby.WriteDataFile(file.Name, file.Content));

        var takeOver = standby.OpenAsync();
        await time.PassAsync(60);
        Assert.True(active.Volume.IsServing && !takeOver.IsCompleted);

        await active.CrashAsync();
        await takeOver;
        await standby.Files.AssertHoldsAsync("f", Noise(MiB));
    });

    [Fact]
    public void A_writer_whose_disk_hangs_makes_way_for_a_standby() => SimulatedTime.Run(async time =>
    {
        await using var active = time.Prepare(Standby);
        var (disk, mended) = (new FailingDisk(active.Environment.Disk), new TaskCompletionSource());
        active.Environment = active.Environment with { Disk = disk };
        await active.OpenAsync();
        await using var standby = time.Prepare(Standby, active.Store.Share());
        var takeOver = standby.OpenAsync();

        disk.Delay = mended.Task;
        await active.Files.MakeAsync("f");
        await time.PassAsync(30);
        mended.SetResult();

        Assert.True(takeOver.IsCompletedSuccessfully);
        Assert.Contains("makes way", (await Assert.ThrowsAsync<VolumeException>(() => active.Volume.Stopped)).Message);
        Assert.Equal(["f"], standby.Files.Names());
    });

    [Fact]
    public void A_gateway_without_standbys_follows_one_that_has_resigned_but_not_one_that_serves() =>
        SimulatedTime.Run(async time =>
        {
            await using var first = await time.StartAsync(Standby);
            await first.CrashAsync();
            await using var second = await time.StartAsync(Standby, first.Store.Share());
            await second.Files.MakeAsync("f");
            first.Options = first.Options with { Standby = false };
            Assert.Contains("--take-over", await first.RefusalAsync());

            await second.Volume.ResignAsync(Cancel);
            await first.OpenAsync();

            Assert.Equal(["f"], first.Files.Names());
        });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_standby_sets_overtaken_changes_aside_only_if_they_may_have_been_acknowledged(bool wereAcknowledged) =>
        SimulatedTime.Run(async time =>
        {
            await using var first = await time.StartAsync(options => wereAcknowledged ? options : Standby(options));
            await using var second = time.Prepare(Standby, first.Store.Share());
            first.Store.Silence();
            var call = first.Files.CreateAsync(Caller.Root, first.Files.Place("f"), new(FileType.Regular), Cancel);
            await time.PassAsync(1);
            await first.CrashAsync();
            Assert.Equal(wereAcknowledged, (await call).Status == FileStatus.Ok);
            await second.OpenAsync();
            await second.CrashAsync();

            first.Options = Standby(first.Options);
            await first.RestartAsync();

            Assert.Empty(first.Files.Names());
            Assert.Equal(wereAcknowledged, Directory.Exists(Path.Combine(first.Options.DataDirectory, "set-aside")));
        });

    [Fact]
    public void A_lease_lapses_when_the_machine_has_been_suspended() =>
        SimulatedTime.Run(async time =>
        {
            await using var active = await time.StartAsync(Standby);

            time.StepClock(TimeSpan.FromMinutes(1));

            Assert.False(active.Volume.IsServing);
            await time.PassAsync(3);
            Assert.True(active.Volume.IsServing);
        });

    [Fact]
    public void A_writer_that_resigns_is_followed_at_once() =>
        SimulatedTime.Run(async time =>
        {
            await using var active = await time.StartAsync(Standby);
            await using var standby = time.Prepare(Standby, active.Store.Share());
            var takeOver = standby.OpenAsync();
            await time.PassAsync(10.1);

            var resigned = time.Now;
            await active.Volume.ResignAsync(Cancel);
            await takeOver;

            Assert.False(active.Volume.IsServing);
            Assert.InRange((time.Now - resigned).TotalSeconds, 0, 0.5);
        });

    [Theory]
    [InlineData("refuses all")]
    [InlineData("refuses writes")]
    [InlineData("hangs")]
    public void An_outage_of_any_length_pauses_the_writer_and_causes_no_take_over(string how) =>
        SimulatedTime.Run(async time =>
        {
            await using var active = await time.StartAsync(Standby);
            await using var standby = time.Prepare(Standby, active.Store);
            var isDown = false;
            active.Store.Interceptor = async (request, run, cancellation) =>
            {
                if (isDown && (request.Writes || how != "refuses writes"))
                {
                    await Task.Delay(
                        TimeSpan.FromSeconds(how == "hangs" ? 15 : 0.01), active.Environment.Time, cancellation);
                    throw new StoreException(StoreFault.Unavailable, "down");
                }

                run();
            };
            using var stop = new CancellationTokenSource();
            var takeOver = Volume.OpenAsync(standby.Options, standby.Environment, null, stop.Token);

            for (var length = 0.4; length < 40; length += 0.7)
            {
                await time.PassAsync(20);
                Assert.True(active.Volume.IsServing && !takeOver.IsCompleted, $"An outage of {length - 0.7} s did it.");
                isDown = true;
                await time.PassAsync(length);
                Assert.True(length < 5 || active.Files.GetAttributes(active.Files.Root, out _) == FileStatus.Busy);
                isDown = false;
            }

            stop.Cancel();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => takeOver);
        });

    [Fact]
    public void A_replica_follows_within_a_second_through_a_failover_and_never_writes() =>
        SimulatedTime.Run(async time =>
        {
            await using var writer = await time.StartAsync();
            var store = writer.Store.Share();
            await using var replica = await OpenReplicaAsync(writer, store);

            await writer.Files.SaveAsync("f", Noise(MiB));
            await time.PassAsync(1);
            await replica.Files.AssertHoldsAsync("f", Noise(MiB));
            await writer.RestartAsync(loseDisk: true);
            await writer.Files.RenameAsync("f", "g");
            await time.PassAsync(1);

            Assert.Equal(["g"], replica.Files.Names());
            Assert.InRange(replica.Status.ReplicaLag.TotalSeconds, 0, 0.5);
            Assert.DoesNotContain(store.Requests, request => request.Writes || request.Verb == StoreVerb.Delete);
        });

    [Fact]
    public void A_replica_that_fell_behind_collection_restores_afresh_and_gives_no_error() =>
        SimulatedTime.Run(async time =>
        {
            await using var writer = await time.StartAsync(NoHistory);
            await writer.Files.SaveAsync("f", Noise(MiB, 1));
            var store = writer.Store.Share();
            await using var replica = await OpenReplicaAsync(writer, store);
            var wakes = time.Now.AddSeconds(30);
            store.Interceptor = async (request, run, _) =>
            {
                await time.PassAsync(request.IsUnder("log/") ? Math.Max(0, (wakes - time.Now).TotalSeconds) : 0);
                run();
            };

            await writer.Files.SaveAsync("f", Noise(MiB, 2));
            await writer.CheckpointAsync();
            await writer.CheckpointAsync();
            await time.PassAsync(25);

            Assert.Single(store.Keys("chunks/"));
            await replica.Files.AssertHoldsAsync("f", Noise(MiB, 2));
            Assert.Equal(0, replica.Status.ChecksumFailures);
        });

    private static VolumeOptions Standby(VolumeOptions options) =>
        options with { Standby = true, Durability = Durability.Bucket };

    private static Task<Volume> OpenReplicaAsync(TestVolume writer, MemoryStore store) =>
        Volume.OpenReplicaAsync(writer.Beside(), writer.Environment with { Store = store }, null, Cancel);
}
