using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class InPlaceTests
{
    private const int Piece = 128 * KiB;

    // With two extents in a step, the first is made in one step and the second in several.
    private static readonly byte[] Small = Noise(1000, 1);
    private static readonly byte[] Large = Noise((5 * Piece) + 7, 2);

    [Fact]
    public async Task Objects_are_read_where_they_lie_after_the_loss_of_the_disk_and_none_is_copied()
    {
        await using var test = await StartAsync();
        test.Sources.Store["from/d/e/empty"] = [];

        Assert.Equal(["in/d/e/empty Taken", "in/large Taken", "in/small Taken"], await test.ImportInPlaceAsync());

        Assert.Equal(1, test.Sources.Store.BytesRead);
        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("in/small", Small);
        await test.Files.AssertHoldsAsync("in/large", Large);
        await test.Files.AssertHoldsAsync("in/d/e/empty", []);
        Assert.Empty(test.Store.Keys("chunks/"));
        Assert.Empty(await test.CheckAsync());
    }

    [Fact]
    public async Task A_second_read_comes_from_the_cache()
    {
        await using var test = await StartAsync(options => options with { CacheSize = 64 * MiB });
        await test.ImportInPlaceAsync();
        await test.Files.AssertHoldsAsync("in/large", Large);
        await test.RestartAsync();
        var before = test.Sources.Store.BytesRead;

        await test.Files.AssertHoldsAsync("in/large", Large);

        Assert.Equal(before, test.Sources.Store.BytesRead);
    }

    [Fact]
    public void An_edit_stores_only_its_range_and_nothing_ever_touches_the_source() => SimulatedTime.Run(async time =>
    {
        await using var test = await time.StartAsync(options => NoHistory(Configure(options)));
        test.Sources.Store["from/large"] = Large;
        await test.ImportInPlaceAsync();

        await test.Files.WriteAsync("in/large", Piece - 50, Noise(100, 3));
        await test.Files.CommitAsync("in/large");
        await time.PassAsync(600);
        await test.Files.AssertHoldsAsync(
            "in/large", [.. Large[..(Piece - 50)], .. Noise(100, 3), .. Large[(Piece + 50)..]]);
        Assert.InRange(test.Store.Bytes("chunks/"), 0, 200);

        await test.Files.RemoveAsync("in/large");
        await time.PassAsync(600);
        Assert.Equal(Large, test.Sources.Store["from/large"]);
        Assert.Empty(await test.CheckAsync());
    });

    [Theory]
    [InlineData("has been replaced")]
    [InlineData("has been deleted")]
    [InlineData("is archived")]
    public async Task An_object_that_is_no_longer_the_imported_one_gives_an_error_and_is_named(string problem)
    {
        await using var test = await StartAsync();
        test.Sources.Store["from/old/file"] = Large;
        await test.ImportInPlaceAsync();

        test.Sources.Store.ArchivedFolder = problem == "is archived" ? "from/old/" : null;
        test.Sources.Store["from/old/file"] = problem switch
        {
            "has been replaced" => Noise(Large.Length, 9),
            "has been deleted" => null,
            _ => Large,
        };

        Assert.Equal(FileStatus.Damaged, await test.Files.TryReadAsync("in/old/file", Piece));
        Assert.Single(test.Log.Lines, line => line.Contains($"from/old/file was imported in place, and {problem}"));
        Assert.Equal((true, 0L), (test.Volume.Status.OriginalFailures > 0, test.Volume.Status.ChecksumFailures));
        Assert.Equal(
            [$"/in/old/file: has data in s3://source/from/old/file, which {problem}"], await test.CheckAsync());
        await test.Files.AssertHoldsAsync("in/large", Large);
    }

    [Fact]
    public void A_source_that_is_down_makes_readers_wait() => SimulatedTime.Run(async time =>
    {
        await using var test = await time.StartAsync(Configure);
        test.Sources.Store["from/small"] = Small;
        await test.ImportInPlaceAsync();

        test.Sources.Store.Interceptor = (_, _, _) => throw new StoreException(StoreFault.Refused, "Expired keys.");
        Assert.Equal(FileStatus.Busy, await test.Files.TryReadAsync("in/small"));
        Assert.Equal("Expired keys.", test.Volume.Status.StoreError);

        test.Sources.Store.Interceptor = null;
        await test.Files.AssertHoldsAsync("in/small", Small);
    });

    [Fact]
    public async Task Credentials_that_can_only_list_import_nothing()
    {
        await using var test = await StartAsync();
        test.Sources.Store.Interceptor = (request, run, _) =>
        {
            run();
            return request.Verb == StoreVerb.Get
                ? throw new StoreException(StoreFault.Refused, "No.")
                : Task.CompletedTask;
        };

        await Assert.ThrowsAsync<StoreException>(() => test.ImportInPlaceAsync());

        Assert.Empty(test.Files.Names());
    }

    [Fact]
    public async Task A_second_run_takes_in_new_changed_and_deleted_objects()
    {
        await using var test = await StartAsync();
        test.Sources.Store["from/same"] = Small;
        await test.ImportInPlaceAsync();
        (test.Sources.Store["from/new"], test.Sources.Store["from/small"]) = (Small, Large);
        test.Sources.Store["from/large"] = null;

        var outcomes = await test.ImportInPlaceAsync();

        Assert.Equal(["in/large Removed", "in/new Taken", "in/same Unchanged", "in/small Taken"], outcomes);
        Assert.Equal(["new", "same", "small"], test.Files.Names("in"));
        await test.Files.AssertHoldsAsync("in/small", Large);
        Assert.Empty(await test.CheckAsync());
    }

    [Theory]
    [InlineData("small", 10)]
    [InlineData("small", 7 * Piece)]
    [InlineData("large", 0)]
    [InlineData("large", 7 * Piece)]
    public async Task A_file_that_was_only_moved_or_given_away_follows_its_object(string name, int newSize)
    {
        await using var test = await StartAsync();
        await test.ImportInPlaceAsync();
        await test.Files.RenameAsync($"in/{name}", "moved");
        await test.Files.SetAsync("moved", new() { Uid = 7, Mode = Octal("600") });
        var before = test.Files.Stat("moved");
        Assert.Contains($"in/{name} Unchanged", await test.ImportInPlaceAsync());

        test.Sources.Store[$"from/{name}"] = Noise(newSize, 5);
        Assert.Contains($"in/{name} Taken", await test.ImportInPlaceAsync());

        await test.Files.AssertHoldsAsync("moved", Noise(newSize, 5));
        var after = test.Files.Stat("moved");
        Assert.Equal((before.File, 7u, Octal("600")), (after.File, after.Uid, after.Mode));
        Assert.True(after.Change > before.Change);
        Assert.Null(test.Files.Find($"in/{name}"));
    }

    [Theory]
    [InlineData(0, false)]
    [InlineData(5 * Piece, false)]
    [InlineData(5 * Piece, true)]
    public async Task An_edit_wins_even_if_it_keeps_the_size_and_the_mtime(int offset, bool isCommitted)
    {
        await using var test = await StartAsync();
        await test.ImportInPlaceAsync();
        var mtime = test.Files.Stat("in/large").Mtime;
        await test.Files.WriteAsync("in/large", offset, [1, 2, 3]);
        await test.Files.SetAsync("in/large", new() { Mtime = new(mtime) });
        await (isCommitted ? test.Files.CommitAsync("in/large") : Task.CompletedTask);

        test.Sources.Store["from/large"] = Small;
        Assert.Contains("in/large Conflict", await test.ImportInPlaceAsync());
        test.Sources.Store["from/large"] = null;
        Assert.Contains("in/large Orphaned", await test.ImportInPlaceAsync());

        var edit = new byte[3];
        await test.Files.ReadAsync(Caller.Root, test.Files.At("in/large", offset), edit, Cancel);
        Assert.Equal([1, 2, 3], edit);
    }

    [Fact]
    public async Task A_file_that_a_client_removed_or_made_stays_so_until_the_import_is_told_to_overwrite()
    {
        await using var test = await StartAsync();
        await test.Files.MakeAsync("in", FileType.Directory);
        await test.Files.SaveAsync("in/small", [1]);
        Assert.Equal(["in/large Taken", "in/small Conflict"], await test.ImportInPlaceAsync());
        await test.Files.RemoveAsync("in/large");

        Assert.Equal(["in/large Unchanged", "in/small Conflict"], await test.ImportInPlaceAsync());
        Assert.Equal(["small"], test.Files.Names("in"));
        await test.Files.AssertHoldsAsync("in/small", [1]);

        Assert.Equal(["in/large Taken", "in/small Taken"], await test.ImportInPlaceAsync(overwrites: true));
        await test.Files.AssertHoldsAsync("in/small", Small);
        await test.Files.AssertHoldsAsync("in/large", Large);
    }

    [Fact]
    public async Task Copying_the_objects_in_changes_no_file_and_the_source_can_then_be_emptied()
    {
        await using var test = await StartAsync();
        await test.ImportInPlaceAsync();
        await test.Files.SaveAsync("in/small", [1, 2]);
        await test.Files.MakeAsync("clone");
        await test.Files.CloneAsync(
            Caller.Root, new(test.Files.At("in/large", 5), test.Files.At("clone", 0), 0), Cancel);
        var before = test.Files.Stat("in/large");

        Assert.Equal(0, await test.Volume.AdoptAsync("s3://source/fro", _ => { }, Cancel));
        Assert.Empty(test.Store.Keys("chunks/"));
        Assert.Equal(0, await test.Volume.AdoptAsync("s3://source", _ => { }, Cancel));

        test.Sources.Store.PutBack(new MemoryStore());
        await test.RestartAsync(loseDisk: true);
        Assert.Empty(await test.ImportInPlaceAsync());
        var after = test.Files.Stat("in/large");
        Assert.Equal((before.File, before.Ctime), (after.File, after.Ctime));
        await test.Files.AssertHoldsAsync("in/large", Large);
        await test.Files.AssertHoldsAsync("clone", Large[5..]);
        await test.Files.AssertHoldsAsync("in/small", [1, 2, .. Small[2..]]);
        Assert.Empty(await test.CheckAsync());
    }

    [Fact]
    public async Task Copying_in_tells_how_much_the_source_no_longer_has()
    {
        await using var test = await StartAsync();
        await test.ImportInPlaceAsync();
        test.Sources.Store["from/small"] = null;

        Assert.Equal(Small.Length, await test.Volume.AdoptAsync("s3://source/from", _ => { }, Cancel));
    }

    [Fact]
    public async Task A_roll_back_brings_back_a_file_in_place_that_was_removed()
    {
        await using var test = await StartAsync();
        await test.ImportInPlaceAsync();
        await test.Volume.CreateSnapshotAsync("whole", Cancel);
        await test.Files.RemoveAsync("in/small");
        await test.CrashAsync();

        await Volume.RollBackAsync(
            test.Options, test.Environment, new PastPoint.Named("whole"), _ => true, null, Cancel);

        await test.OpenAsync();
        await test.Files.AssertHoldsAsync("in/small", Small);
    }

    [Fact]
    public async Task Objects_count_against_the_capacity()
    {
        await using var test = await StartAsync(options => options with { Capacity = Large.Length - 1 });

        var refusal = await Assert.ThrowsAsync<VolumeException>(() => test.ImportInPlaceAsync());

        Assert.Contains("--capacity", refusal.Message);
        Assert.Null(test.Files.Find("in/large"));
    }

    private static VolumeOptions Configure(VolumeOptions options) =>
        options with { CacheSize = 0, Tuning = new() { ChunkSize = Piece, InlineSize = KiB, ExtentsInStep = 2 } };

    private static async Task<TestVolume> StartAsync(Func<VolumeOptions, VolumeOptions>? more = null)
    {
        var test = await TestVolume.StartAsync(options => more?.Invoke(Configure(options)) ?? Configure(options));
        (test.Sources.Store["from/small"], test.Sources.Store["from/large"]) = (Small, Large);
        return test;
    }
}
