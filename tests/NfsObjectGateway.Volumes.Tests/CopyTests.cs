using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class CopyTests
{
    private static readonly byte[] First = Noise(3 * MiB, 1);
    private static readonly byte[] Second = Noise(3 * MiB, 2);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_copy_opens_alone_with_its_snapshots_and_takes_writes(bool isEncrypted)
    {
        VolumeOptions Configure(VolumeOptions options) =>
            options with { Key = isEncrypted ? StoredFormatTests.FixtureKey : null };
        await using var test = await TestVolume.StartAsync(Configure);
        await test.Files.SaveAsync("file", First);
        await test.Volume.CreateSnapshotAsync("monday", Cancel);
        await test.Files.SaveAsync("file", Second);
        await using var copy = new TestVolume(Configure);

        await test.CopyToAsync(copy.Store);

        Assert.Empty(await copy.CheckAsync());
        await copy.OpenAsync();
        await copy.Files.AssertHoldsAsync("file", Second);
        await copy.Files.SaveAsync("more", First);
        await copy.RestartAsync(loseDisk: true);
        await copy.Files.AssertHoldsAsync("more", First);
        await using var monday = await copy.OpenPastAsync(new PastPoint.Named("monday"));
        await monday.Files.AssertHoldsAsync("file", First);
    }

    [Fact]
    public async Task An_update_sends_only_what_is_new_and_deletes_what_is_gone()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("kept", First);
        await test.Files.SaveAsync("replaced", First);
        var backup = new MemoryStore();
        await test.CopyToAsync(backup);
        await test.Files.SaveAsync("replaced", Second);

        var report = await test.CopyToAsync(backup);

        Assert.Equal(1, report.SentObjects);
        Assert.Equal(2, backup.Keys("chunks/").Count);
    }

    [Fact]
    public async Task Cut_off_after_any_request_an_update_leaves_the_last_copy_or_the_new_one()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("file", First);
        var last = new MemoryStore();
        await test.CopyToAsync(last);
        await test.Files.SaveAsync("file", Second);

        var outcomes = new List<bool>();
        for (var (allowed, isDone) = (0, false); !isDone; allowed++)
        {
            var (backup, left) = (last.Copy(), allowed);
            backup.Interceptor = (request, run, _) =>
            {
                var isCutOff = request.Verb is not (StoreVerb.Get or StoreVerb.List) && left-- <= 0;
                (isCutOff ? throw new StoreException(StoreFault.Refused, "Cut off.") : run)();
                return Task.CompletedTask;
            };
            isDone = await Record.ExceptionAsync(() => test.CopyToAsync(backup)) is null;

            backup.Interceptor = null;
            await using var copy = new TestVolume(store: backup.Copy());
            Assert.Empty(await copy.CheckAsync());
            await copy.OpenAsync();
            var found = await copy.Files.LoadAsync("file");
            Assert.True(found.SequenceEqual(First) || found.SequenceEqual(Second));
            outcomes.Add(found.SequenceEqual(Second));
            Assert.Empty((await test.CopyToAsync(backup)).Damage);
        }

        Assert.Equal([false, true], outcomes.Distinct());
        Assert.Equal(outcomes.Order(), outcomes);
    }

    [Fact]
    public async Task Half_of_a_first_copy_is_not_taken_for_an_empty_volume()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("file", First);
        await using var copy = new TestVolume();
        copy.Store.Interceptor = (request, run, _) =>
        {
            (request.IsUnder("checkpoints/") ? throw new StoreException(StoreFault.Refused, "Cut off.") : run)();
            return Task.CompletedTask;
        };
        await Assert.ThrowsAsync<StoreException>(() => test.CopyToAsync(copy.Store));
        copy.Store.Interceptor = null;

        Assert.Contains("is not a volume", await copy.RefusalAsync());
    }

    [Theory]
    [InlineData("served", "written to")]
    [InlineData("another volume", "another volume")]
    [InlineData("the source", "written to")]
    [InlineData("other objects", "is no copy")]
    public async Task A_destination_that_is_no_untouched_copy_is_refused_and_left_as_it_is(string kind, string words)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("file", First);
        await using var other = new TestVolume(store: kind == "the source" ? test.Store.Copy() : null);
        await (kind == "served" ? test.CopyToAsync(other.Store) : Task.CompletedTask);
        await (kind is "served" or "another volume" ? other.OpenAsync() : Task.CompletedTask);
        await other.CrashAsync();
        other.Store["photo.jpg"] = [1];
        var before = other.Store.Fingerprint();

        var refusal = await Assert.ThrowsAsync<VolumeException>(() => test.CopyToAsync(other.Store));

        Assert.Contains(words, refusal.Message);
        Assert.Equal(before, other.Store.Fingerprint());
    }

    [Fact]
    public async Task The_disk_of_the_source_is_not_mixed_with_a_copy()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("file", First);
        var backup = new MemoryStore();
        await test.CopyToAsync(backup);
        await test.Files.SaveAsync("file", Second);
        await test.CrashAsync();
        test.Store.PutBack(backup);

        Assert.Contains("--take-over", await test.RefusalAsync());
        test.Options = test.Options with { TakeOver = true };
        await test.OpenAsync();

        await test.Files.AssertHoldsAsync("file", First);
    }

    [Fact]
    public async Task Damage_in_the_source_is_named_and_sent_again_once_it_is_mended()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("file", First);
        var chunk = Assert.Single(test.Store.Keys("chunks/"));
        test.Store.FlipBit(chunk, 1000);
        await using var copy = new TestVolume();

        Assert.Equal([$"{chunk} is damaged."], (await test.CopyToAsync(copy.Store)).Damage);
        test.Store.FlipBit(chunk, 1000);

        Assert.Empty((await test.CopyToAsync(copy.Store)).Damage);
        Assert.Empty(await copy.CheckAsync());
    }
}
