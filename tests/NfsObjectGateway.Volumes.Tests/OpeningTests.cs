using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class OpeningTests
{
    [Fact]
    public async Task An_empty_prefix_becomes_a_volume_whose_root_anyone_may_write()
    {
        await using var test = await TestVolume.StartAsync();

        Assert.Equal(
            (Octal("777"), 0u, 2u), (test.Files.Stat("").Mode, test.Files.Stat("").Uid, test.Files.Stat("").Links));
        Assert.Empty(await test.CheckAsync());
    }

    [Fact]
    public async Task A_prefix_with_other_objects_is_refused_and_left_alone()
    {
        await using var test = new TestVolume();
        test.Store["photos/cat.jpg"] = [1];

        Assert.Contains("photos/cat.jpg", await test.RefusalAsync());
        Assert.Equal(["photos/cat.jpg"], test.Store.Keys());
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_data_directory_of_another_volume_is_refused_and_both_are_left_alone(bool holdsVolume)
    {
        await using var first = await TestVolume.StartAsync();
        await using var other = await TestVolume.StartAsync();
        await first.Files.SaveAsync("f", Noise(10));
        await first.CrashAsync();
        var store = holdsVolume ? other.Store : new MemoryStore();
        var before = store.Fingerprint();
        await using var mixed = new TestVolume(_ => first.Options, store);

        Assert.Contains("belongs to volume", await mixed.RefusalAsync());
        Assert.Equal(before, store.Fingerprint());
        await first.OpenAsync();
        await first.Files.AssertHoldsAsync("f", Noise(10));
    }

    [Fact]
    public async Task A_data_directory_in_use_is_refused_without_fencing_its_user()
    {
        await using var first = await TestVolume.StartAsync();
        await using var second = new TestVolume(_ => first.Options, first.Store);

        Assert.Contains("in use", await second.RefusalAsync());
        await first.Files.SaveAsync("f", Noise(10));
    }

    [Fact]
    public async Task A_directory_with_someone_elses_cache_folder_is_not_taken_for_a_data_directory()
    {
        await using var test = new TestVolume();
        var precious = Directory.CreateDirectory(Path.Combine(test.Options.DataDirectory, "scratch", "precious"));

        Assert.Contains("names no volume", await test.RefusalAsync());
        Assert.True(Directory.Exists(precious.FullName));
        Assert.Empty(test.Store.Keys());
    }

    [Fact]
    public async Task A_newer_format_is_refused_by_name()
    {
        await using var test = await TestVolume.StartAsync();
        await test.CrashAsync();
        test.Store["volume"] = (VolumeMarker.Decode(test.Store["volume"]!, "") with { StoredFormat = 3 }).Encode();
        var before = test.Store.Fingerprint();

        Assert.Contains("has format 3, and this release reads up to format 2. Upgrade", await test.RefusalAsync());
        Assert.Equal(before, test.Store.Fingerprint());
    }

    [Theory]
    [InlineData("ignores")]
    [InlineData("rejects")]
    public async Task A_store_without_conditional_put_needs_single_writer(string how)
    {
        await using var test = new TestVolume();
        test.Store.Interceptor = (request, run, _) =>
        {
            if (request.Verb == StoreVerb.Create)
            {
                test.Store[request.Key] = how == "ignores"
                    ? null
                    : throw new StoreException(StoreFault.Unsupported, "");
            }

            run();
            return Task.CompletedTask;
        };

        Assert.Matches($"{how} conditional PUT.*--single-writer", await test.RefusalAsync());
        test.Options = test.Options with { SingleWriter = true };
        await test.OpenAsync();
        await test.Files.SaveAsync("f", Noise(10));
        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("f", Noise(10));
    }

    [Fact]
    public async Task A_second_gateway_fences_the_first_which_takes_the_volume_back_only_when_told_to()
    {
        // The first must not meet the fence before a caller makes it ship.
        await using var first = await TestVolume.StartAsync(
            options => options with { Tuning = new() { ShipDelay = TimeSpan.FromHours(1) } });
        await first.Files.SaveAsync("shared", Noise(10));
        var file = first.Files.Stat("shared").File;
        await using var second = await TestVolume.StartAsync(store: first.Store.Share());
        await second.Files.SaveAsync("second", Noise(20));

        await first.Files.MakeAsync("never-shipped");
        var write = await first.Files.WriteAsync(Caller.Root, new(file, 0), Noise(10, 2), stable: true, Cancel);

        Assert.Equal(FileStatus.Busy, write.Status);
        await Assert.ThrowsAsync<FencedException>(() => first.Volume.Stopped);
        Assert.Equal(FileStatus.Busy, first.Files.GetAttributes(file, out _));
        await first.CrashAsync();
        Assert.Contains("--take-over", await first.RefusalAsync());
        await second.Files.SaveAsync("second", Noise(30));

        first.Options = first.Options with { TakeOver = true };
        await first.OpenAsync();
        Assert.Equal(["second", "shared"], first.Files.Names());
        await first.Files.AssertHoldsAsync("shared", Noise(10));
        var setAside = Assert.Single(Directory.GetDirectories(Path.Combine(first.Options.DataDirectory, "set-aside")));
        Assert.Contains(first.Log.Lines, line => line.Contains("never reached the store") && line.Contains(setAside));
    }

    [Fact]
    public async Task A_bucket_that_has_lost_its_newest_log_objects_is_refused_by_a_data_directory_that_saw_them()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(10));
        await test.CrashAsync();
        var newest = test.Store.Keys("log/")[^1];
        test.Store[newest] = null;

        Assert.Contains(newest, await test.RefusalAsync());
    }

    [Fact]
    public void A_starter_that_sleeps_until_its_slot_is_collected_does_not_serve_the_old_state() =>
        SimulatedTime.Run(async time =>
        {
            await using var first = await time.StartAsync(NoHistory);
            await using var sleeper = time.Prepare(store: first.Store.Share());
            var hasSlept = false;
            sleeper.Store.Interceptor = async (request, run, _) =>
            {
                if (request.IsUnder("log/0") && !hasSlept && request.Writes)
                {
                    hasSlept = true;
                    await first.Files.SaveAsync("meanwhile", Noise(10));
                    await first.CheckpointAsync();
                    await first.CheckpointAsync();
                    await time.PassAsync(20);
                    Assert.Null(first.Store[request.Key]);
                }

                run();
            };

            await sleeper.OpenAsync();

            Assert.True(hasSlept);
            await sleeper.Files.AssertHoldsAsync("meanwhile", Noise(10));
            await sleeper.Files.SaveAsync("later", Noise(10));
            Assert.Empty(await sleeper.CheckAsync());
        });

    [Fact]
    public void An_idle_volume_sends_nothing() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            await test.Files.SaveAsync("small", Noise(10));
            await test.Files.SaveAsync("large", Noise(MiB));
            await time.PassAsync(60);
            var before = test.Store.Requests.Count;

            await time.PassAsync(600);

            Assert.Equal(before, test.Store.Requests.Count);
        });

    [Fact]
    public async Task Every_file_in_the_data_directory_is_private()
    {
        await using var test = await TestVolume.StartAsync(options => options with { Durability = Durability.Disk });
        test.Store.Silence(request => request.IsUnder("chunks/"));
        await test.Files.SaveAsync("f", Noise(MiB));

        var entries = Directory.GetFileSystemEntries(test.Options.DataDirectory, "*", SearchOption.AllDirectories)
            .Append(test.Options.DataDirectory)
            .ToList();

        Assert.Contains(entries, path => path.Contains("/staged/"));
        Assert.Contains(entries, path => path.Contains("/cache/"));
        Assert.All(
            entries, path => Assert.Equal((path, UnixFileMode.None), (path, File.GetUnixFileMode(path) & Octal("77"))));
    }
}
