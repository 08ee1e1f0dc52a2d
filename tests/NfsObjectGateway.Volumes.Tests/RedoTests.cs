namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Simulated time stands still here, so SQLite commits only when the redo file is full.</summary>
public sealed class RedoTests
{
    private const string Redo = "metadata/redo";

    [Theory]
    [InlineData(3)]
    [InlineData(200)]
    public void What_was_acknowledged_outlives_a_power_cut_however_often_the_file_was_written_over(int files) =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time);
            string[] names = [.. Enumerable.Range(100, files).Select(number => $"{number}")];
            foreach (var name in names)
            {
                await test.Files.SaveAsync(name, Utf8(name));
            }

            await CutPowerAndStartAsync(test, (_, content) => content);

            Assert.Equal(names, test.Files.Names());
            await test.Files.AssertHoldsAsync(names[^1], Utf8(names[^1]));
        });

    [Fact]
    public void A_torn_group_is_dropped_whole_and_those_before_it_are_kept() => SimulatedTime.Run(async time =>
    {
        await using var test = await StartAsync(time);
        await test.Files.MakeAsync("whole");
        await test.Files.MakeAsync("torn");

        await CutPowerAndStartAsync(test, (name, content) =>
        {
            (name == Redo ? content.AsSpan(content.AsSpan().IndexOf("torn"u8), 4) : []).Clear();
            return content;
        });

        Assert.Equal(["whole"], test.Files.Names());
    });

    [Fact]
    public void A_database_that_has_lost_its_last_commits_is_rebuilt_and_never_served() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await StartAsync(time);
            var early = test.ReadDataDirectory().ToDictionary();
            test.Store.Resume();
            for (var number = 0; number < 200; number++)
            {
                await test.Files.MakeAsync($"{number}");
            }

            await test.Volume.DrainAsync(Cancel);
            test.Store.Silence();
            await test.Files.MakeAsync("unshipped");

            await CutPowerAndStartAsync(test, (name, content) => name == Redo ? content : early[name]);

            Assert.Equal(201, test.Files.Names().Count);
            Assert.Contains(test.Log.Lines, line => line.Contains("metadata is damaged"));
        });

    [Fact]
    public void A_redo_file_that_takes_no_writes_is_reported_once_and_loses_nothing() => SimulatedTime.Run(async time =>
    {
        await using var test = time.Prepare();
        var disk = new FailingDisk(test.Environment.Disk) { FailsOverwrites = true };
        test.Environment = test.Environment with { Disk = disk };
        await test.OpenAsync();
        test.Store.Silence();
        await test.Files.MakeAsync("a");
        await test.Files.MakeAsync("b");

        await CutPowerAndStartAsync(test, (_, content) => content);

        Assert.Equal(["a", "b"], test.Files.Names());
        Assert.Single(test.Log.Lines, line => line.Contains("redo file cannot be written"));
    });

    private static async Task<TestVolume> StartAsync(SimulatedTime time)
    {
        var test = await time.StartAsync(options =>
            options with { Durability = Durability.Disk, Tuning = new() { RedoSize = 8 * KiB } });
        test.Store.Silence();
        return test;
    }

    private static async Task CutPowerAndStartAsync(TestVolume test, Func<string, byte[], byte[]> leave)
    {
        // The spare copy is never synced.
        var files = test.ReadDataDirectory().FindAll(file => !file.Name.Contains("backlog", StringComparison.Ordinal));
        await test.CrashAsync(loseDisk: true);
        files.ForEach(file => test.WriteDataFile(file.Name, leave(file.Name, file.Content)));
        await test.RestartAsync();
    }
}
