namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Calls on files with many more extents than one step takes.</summary>
public sealed class SpliceTests
{
    private const int Step = 4;
    private const int Islands = 200;

    // One byte of data and one of hole, in turn.
    private static readonly byte[] Shreds = [.. Noise(Islands).SelectMany(data => new[] { (byte)(data | 1), default })];

    public static TheoryData<string> Calls => ["truncate", "punch", "clone from", "clone over"];

    [Theory]
    [MemberData(nameof(Calls))]
    public void A_call_shows_whole_at_once_to_clients_a_snapshot_a_replica_and_the_next_gateway(string call) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time);
            var (calling, expected) = Begin(test.Files, call);
            await test.Files.AssertHoldsAsync("target", expected);
            var bucket = await FirstBucketWithAsync(time, test, expected);
            Assert.Equal(FileStatus.Ok, await calling);

            await using var heir = time.Prepare(InSmallSteps, bucket);
            await using (var replica = await Volume.OpenReplicaAsync(heir.Beside(), heir.Environment, null, Cancel))
            {
                Assert.NotEqual(DataIn(expected) + Islands, replica.Status.LiveBytes);
                await replica.Files.AssertHoldsAsync("target", expected);
            }

            Assert.Empty(await heir.CheckAsync());
            await heir.OpenAsync();
            await heir.Files.AssertHoldsAsync("target", expected);
            await heir.Volume.CreateSnapshotAsync("midway", Cancel);
            await time.PassAsync(1);
            Assert.Equal(DataIn(expected) + Islands, heir.Volume.Status.LiveBytes);
            await heir.Files.AssertHoldsAsync("target", expected);
            await using var past = await Volume.OpenPastAsync(
                heir.Beside("past"), heir.Environment, new PastPoint.Named("midway"), null, Cancel);
            Assert.NotEqual(DataIn(expected) + Islands, past.Status.LiveBytes);
            await past.Files.AssertHoldsAsync("target", expected);
        });

    [Theory]
    [MemberData(nameof(Calls))]
    public void No_hold_of_the_lock_changes_more_extents_than_a_step_takes(string call) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time);
            var seen = new List<long> { test.Volume.Status.LiveBytes };
            time.Stepped += Note;
            var (calling, expected) = Begin(test.Files, call);
            await calling;
            await time.PassAsync(1);
            time.Stepped -= Note;

            Assert.Equal(DataIn(expected) + Islands, seen[^1]);
            Assert.All(seen.Zip(seen.Skip(1)), pair => Assert.InRange(pair.Second - pair.First, -Step, Step));

            void Note() => seen.Add(test.Volume.Status.LiveBytes);
        });

    [Fact]
    public void What_is_written_after_a_truncation_outlives_its_steps_and_nothing_old_comes_back() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time);
            var expected = new byte[Shreds.Length];
            expected[301] = 7;

            await test.Files.TruncateAsync("target", 0);
            await test.Files.WriteAsync("target", 301, [7]);
            await test.Files.TruncateAsync("target", expected.Length);

            Assert.True(test.Volume.Status.LiveBytes > Islands + 1, "The old extents are gone already.");
            Assert.Equal(301, test.Files.SeekData(Caller.Root, test.Files.At("target", 0)).Value);
            await test.Files.AssertHoldsAsync("target", expected);
            await time.PassAsync(1);
            await test.Files.AssertHoldsAsync("target", expected);
            Assert.Equal(1, test.Files.Stat("target").Used);
        });

    [Theory]
    [InlineData("write")]
    [InlineData("truncate")]
    [InlineData("remove")]
    public void A_clone_keeps_what_its_source_held_when_that_changes_before_the_last_step(string change) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time);
            var (cloning, expected) = Begin(test.Files, "clone from");

            await (change switch
            {
                "write" => test.Files.SaveAsync("source", Noise(Shreds.Length, 2)),
                "truncate" => test.Files.TruncateAsync("source", 0),
                _ => test.Files.RemoveAsync("source"),
            });

            Assert.Equal(FileStatus.Ok, await cloning);
            await time.PassAsync(2);
            await test.Files.AssertHoldsAsync("target", expected);
            Assert.Equal(change == "remove" ? 2 : 3, test.Volume.Status.Files);
            Assert.Empty(await test.CheckAsync());
        });

    [Fact]
    public void A_search_for_a_hole_lets_other_calls_in_and_finds_it_past_many_extents() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time);
            for (var gap = 1; gap < 301; gap += 2)
            {
                await test.Files.WriteAsync("target", gap, [1]);
                await (gap < 200 ? test.Files.CommitAsync("target") : Task.CompletedTask);
            }

            var seeking = test.Files.SeekHoleAsync(Caller.Root, test.Files.At("target", 0), Cancel);

            Assert.False(seeking.IsCompleted);
            Assert.Equal(301, (await seeking).Value);
        });

    [Fact]
    public void On_a_full_volume_the_data_that_a_call_replaces_is_counted_in_steps() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time, capacity: (2 * Islands) + 10);
            var files = test.Files;
            async Task<FileStatus> AllocateAsync(ulong length) =>
                (await files.AllocateAsync(Caller.Root, files.At("target", 0), length, Cancel)).Status;
            async Task<FileStatus> CloneAsync(long to) =>
                (await files.CloneAsync(Caller.Root, new(files.At("source", 0), files.At("target", to), 0), Cancel))
                .Status;

            Assert.Equal((FileStatus.Ok, FileStatus.NoSpace), (await AllocateAsync(20), await AllocateAsync(22)));
            var refusing = CloneAsync(22);
            Assert.False(refusing.IsCompleted);
            Assert.Equal((FileStatus.NoSpace, FileStatus.Ok), (await refusing, await CloneAsync(20)));
            await time.PassAsync(1);
            Assert.Equal(0, files.SpaceAt(files.Root).FreeBytes);
        });

    private static VolumeOptions InSmallSteps(VolumeOptions options) => options with
    {
        Durability = Durability.Bucket,
        Tuning = new() { ExtentsInStep = Step, LogObjectSize = 100, MaintenanceInterval = TimeSpan.FromMinutes(30) },
    };

    private static long DataIn(byte[] content) => content.Count(value => value != 0);

    /// <summary>Starts a volume with the files source and target, which both hold the shreds.</summary>
    private static async Task<TestVolume> StartAsync(SimulatedTime time, long? capacity = null)
    {
        var test = await time.StartAsync(options => InSmallSteps(options) with { Capacity = capacity });
        foreach (var name in new[] { "source", "target" })
        {
            await test.Files.MakeAsync(name, attributes: new() { Size = (ulong)Shreds.Length });
            for (var offset = 0; offset < Shreds.Length; offset += 2)
            {
                await test.Files.WriteAsync(name, offset, [Shreds[offset]]);
            }

            await test.Files.CommitAsync(name);
        }

        return test;
    }

    /// <returns>The call, and what the target holds after it.</returns>
    private static (Task<FileStatus> Call, byte[] Expected) Begin(IFileSystem files, string call)
    {
        async Task<FileStatus> ChangeAsync(ValueTask<ChangeResult> change) => (await change).Status;
        async Task<FileStatus> CloneAsync(long from, long to) => (await files.CloneAsync(
            Caller.Root, new(files.At("source", from), files.At("target", to), 0), Cancel)).Status;
        var target = files.Stat("target").File;
        return call switch
        {
            "truncate" => (
                ChangeAsync(files.SetAttributesAsync(Caller.Root, target, new() { Size = 3 }, null, Cancel)),
                Shreds[..3]),
            "punch" => (
                ChangeAsync(files.PunchAsync(Caller.Root, new(target, 3), 390, Cancel)),
                [.. Shreds[..3], .. new byte[390], .. Shreds[393..]]),
            "clone from" => (CloneAsync(0, Shreds.Length), [.. Shreds, .. Shreds]),
            _ => (CloneAsync(0, 101), [.. Shreds[..101], .. Shreds]),
        };
    }

    /// <summary>Copies the bucket after each of its changes, and gives the first copy that has the call.</summary>
    private static async Task<MemoryStore> FirstBucketWithAsync(SimulatedTime time, TestVolume test, byte[] expected)
    {
        var copies = new List<MemoryStore>();
        test.Store.Interceptor = (_, run, _) =>
        {
            run();
            copies.Add(test.Store.Copy());
            return Task.CompletedTask;
        };
        await time.PassAsync(1);
        test.Store.Interceptor = null;
        foreach (var copy in copies)
        {
            await using var reader = time.Prepare(InSmallSteps, copy);
            await using var replica = await Volume.OpenReplicaAsync(reader.Options, reader.Environment, null, Cancel);
            var found = await replica.Files.LoadAsync("target");
            if (!found.SequenceEqual(Shreds))
            {
                Assert.Equal(expected, found);
                return copy;
            }
        }

        throw new InvalidOperationException("The call never reached the bucket.");
    }
}
