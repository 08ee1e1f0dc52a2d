using NfsObjectGateway.Volumes.Copying;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>Keeps one copy of the volume up to date beside its gateway, by runs that may be killed.</summary>
internal sealed class Backups(World world, Stage stage, MemoryStore backup)
{
    private readonly bool isWanted = world.Weather.Chance(0.5);

    // What the last run that ended had to find, and what each that was killed since may have left.
    private readonly List<State> possible = [];
    private bool hasEnded;

    public async Task PerhapsCopyAsync()
    {
        if (isWanted)
        {
            await CopyAsync(limit: world.Weather.UpTo(world.Pick(1, 20)));
        }
    }

    /// <summary>Once the faults have stopped, a run has to end, whatever the earlier ones left.</summary>
    public async Task FinishAsync()
    {
        if (possible.Count > 0)
        {
            Assert.True(await CopyAsync(limit: TimeSpan.FromMinutes(5)), "The copy does not end.");
        }
    }

    private async Task<bool> CopyAsync(TimeSpan limit)
    {
        var (before, command, isDone) = (stage.Expectations(), world.NewGateway(world.NewDirectory()), false);
        var options = command.Options with { Standby = false };
        var copying = command.RunAsync(async token =>
        {
            try
            {
                var destination = command.Connect(backup);
                var report = await VolumeCopy.RunAsync(options, command.Environment, destination, null, token);
                Assert.Empty(report.Damage);
                isDone = !command.HasCrashed;
            }
            catch (VolumeException refusal) when (world.Weather.FaultRate > 0 && IsExcused(refusal))
            {
                // The last copy has to be whole all the same.
            }
        });
        await Task.WhenAny(copying, world.Process.DelayAsync(limit));
        await stage.StrikeAsync(command, 20, losePower: false);
        Assert.DoesNotContain(command.Store.Requests, request => request.Writes);
        stage.Story.Add(isDone ? "copy" : "copy cut off");

        // No request of it may land later than the next run begins.
        await (world.Weather.FaultRate > 0 ? stage.SettleAsync() : world.Process.DelayAsync(TimeSpan.FromSeconds(1)));
        possible.RemoveAll(_ => isDone);
        possible.Add(new State(stage.Since(before), isDone ? stage.Points.ToDictionary() : []));
        hasEnded |= isDone;
        await (hasEnded || backup["volume"] is not null ? VerifyAsync() : Task.CompletedTask);
        return isDone;
    }

    // A run that starts over can lose its slot to a request of its own that was late.
    private static bool IsExcused(VolumeException refusal) =>
        refusal.Message.Contains("faster than") || refusal.Message.Contains("by another copy");

    private async Task VerifyAsync()
    {
        await world.CheckAsync(backup);
        await world.InspectAsync(backup, async reader =>
        {
            var trees = await ReadAsync(reader, point: null);
            Assert.Contains(possible, state =>
                state.Present.Zip(trees).All(pair => pair.First.Refute(pair.Second, Keeps.BucketOnly) is null));
            var (point, promised) = possible[^1].Points.LastOrDefault(item => item.Key is PastPoint.Named);
            if (point is not null)
            {
                Stage.Verify(promised, await ReadAsync(reader, point), Keeps.BucketOnly);
            }
        });
    }

    private async Task<List<Tree>> ReadAsync(Gateway reader, PastPoint? point)
    {
        await using var volume = await Volume.OpenPastAsync(reader.Options, reader.Environment, point, null, default);
        return await stage.ReadAsync(volume, reader);
    }

    private sealed record State(List<Promises> Present, Dictionary<PastPoint, List<Promises>> Points);
}
