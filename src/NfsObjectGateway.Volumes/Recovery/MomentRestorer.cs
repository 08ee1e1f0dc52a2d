using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Finds the state that a moment means, also where the writer's clock has stepped back.</summary>
/// <remarks>
/// Between two recorded steps the times of change sets only rise, so such a run passes a moment at most once. When
/// several runs pass it, the clock was wrong in all but one, and the user is told which one was taken.
/// </remarks>
internal sealed class MomentRestorer(VolumeSite site, Restorer restorer, Restored present, DateTimeOffset moment)
{
    private const int MostRunsTried = 4;

    private static readonly TimeSpan ClockTolerance = TimeSpan.FromSeconds(1);

    private readonly Tables tables = present.Metadata.Tables;
    private readonly long time = Timestamp.From(moment).Value;

    public async Task<Restored> RunAsync(CancellationToken cancellation)
    {
        if (moment > site.Environment.Time.GetUtcNow())
        {
            throw new VolumeException($"{PastPoint.Format(moment)} is in the future. Give an earlier time.");
        }

        if (present.Break is { } damage && time >= present.LastChangeTime.Value)
        {
            throw damage;
        }

        var runs = Runs().Where(run => run.FirstTime <= time && time < run.LastTime).TakeLast(MostRunsTried).ToList();
        Crossing? best = null;
        try
        {
            foreach (var run in runs)
            {
                best = Likelier(best, await TryRestoreAsync(run, cancellation));
            }
        }
        catch
        {
            best?.State.Dispose();
            throw;
        }

        if (best is null)
        {
            var start = await FindEarliestAsync(cancellation) is { } earliest
                ? $", which starts at {PastPoint.Format(earliest)}"
                : "";
            throw new VolumeException(
                $"{PastPoint.Format(moment)} is before the history that is kept{start}. "
                + "Give a later time or a snapshot.");
        }

        if (runs.Count > 1)
        {
            site.Environment.Logger.MomentInDoubt(
                $"The writer's clock stepped back, and showed {PastPoint.Format(moment)} {runs.Count} times. This is "
                + $"the likeliest of them, whose last change was at {PastPoint.Format(best.LastTime.ToDateTime())}.");
        }
        else if (best.FirstLeftOut is { } next && WasClockAhead(best.Run, next))
        {
            site.Environment.Logger.MomentInDoubt(
                $"The next change is dated {PastPoint.Format(next.ToDateTime())}, by a clock that was ahead. It is "
                + $"left out, but may have been made before {PastPoint.Format(moment)}.");
        }

        return best.State;
    }

    /// <summary>The first whole second that can be restored. Only a replay tells the time of a change set.</summary>
    private async Task<DateTimeOffset?> FindEarliestAsync(CancellationToken cancellation)
    {
        var condemned = tables.Counters[Counter.LogCondemned];
        var horizon = Math.Max(1, tables.Counters[Counter.Horizon]);
        var usable = tables.History.Checkpoints().Select(row => row.Checkpoint)
            .Where(checkpoint => checkpoint.StartsRestore(condemned))
            .ToList();
        var start = usable.LastOrDefault(checkpoint => checkpoint.Position.LastChange <= horizon)
            ?? (condemned == 0 ? null : usable.FirstOrDefault());
        if (start is null && condemned != 0)
        {
            return null;
        }

        try
        {
            using var past = await restorer.Opener.OpenAsync(start, cancellation);
            await restorer.ReplayAsync(
                past, present.Metadata.Local.Position.Sequence, set => set.Number <= horizon, cancellation);
            return past.Break is null ? DateTimeOffset.FromUnixTimeSeconds(past.LastChangeTime.Seconds + 1) : null;
        }
        catch (DamageException)
        {
            // The writer may have collected it meanwhile, and the refusal stands without the time.
            return null;
        }
    }

    private bool WasClockAhead(Run run, Timestamp time) =>
        time.ToDateTime() > site.Environment.Time.GetUtcNow() + ClockTolerance
        || Runs().Any(later => later.First > run.Last && later.FirstTime < time.Value);

    /// <summary>Keeps one of two, and disposes the other.</summary>
    private static Crossing? Likelier(Crossing? earlier, Crossing? later)
    {
        if (earlier is null || later is null)
        {
            return earlier ?? later;
        }

        // A clock that comes back to where it had jumped from was ahead. Otherwise the narrower gap is the true one.
        var isLater = later.Run.FirstTime >= earlier.LastTime.Value || later.Gap <= earlier.Gap;
        (isLater ? earlier : later).State.Dispose();
        return isLater ? later : earlier;
    }

    private IEnumerable<Run> Runs()
    {
        var (first, firstTime) = (0L, long.MinValue);
        foreach (var step in tables.Records.ClockSteps())
        {
            yield return new Run(first, firstTime, step.Change - 1, step.Before.Value);
            (first, firstTime) = (step.Change, step.After.Value);
        }

        yield return new Run(first, firstTime, long.MaxValue, long.MaxValue);
    }

    /// <returns>Null if that part of the run has left the history.</returns>
    private async Task<Crossing?> TryRestoreAsync(Run run, CancellationToken cancellation)
    {
        bool IsIncluded(long number, Timestamp at) => number < run.First || (number <= run.Last && at.Value <= time);

        var condemned = tables.Counters[Counter.LogCondemned];
        var checkpoints = tables.History.Checkpoints().Select(row => row.Checkpoint)
            .Where(checkpoint => checkpoint.StartsRestore(condemned))
            .ToLookup(checkpoint => IsIncluded(checkpoint.Position.LastChange, checkpoint.Time));
        List<Checkpoint?> starts = [.. checkpoints[true].Reverse()];
        if (condemned == 0)
        {
            starts.Add(null);
        }

        if (await TryOpenAsync(starts, cancellation) is not { } past)
        {
            return null;
        }

        // The log need not lead on past the next checkpoint, which may be a resumption.
        var next =
            checkpoints[false].FirstOrDefault(later => later.Position.LastChange > past.Metadata.Tables.LastChange
            && later.Id.Value > (starts[0]?.Id.Value ?? 0));
        Timestamp? excluded = null;
        bool Accept(ChangeSet set)
        {
            excluded = IsIncluded(set.Number, set.Time) ? null : set.Time;
            return excluded is null;
        }

        await restorer.ReplayAsync(
            past, (next?.Position ?? present.Metadata.Local.Position).Sequence, Accept, cancellation);
        if (past.Break is not null || past.Metadata.Tables.LastChange < Math.Max(1, tables.Counters[Counter.Horizon]))
        {
            past.Dispose();
            return past.Break is { } damage ? throw damage : null;
        }

        if (excluded is null && next is not null)
        {
            site.Environment.Logger.MomentInDoubt(
                $"The changes up to {PastPoint.Format(next.Time.ToDateTime())} reached the store only together, so "
                + $"this shows the volume as of {PastPoint.Format(past.LastChangeTime.ToDateTime())}.");
        }

        var endsRun = past.Metadata.Tables.LastChange == run.Last;
        var nextTime = endsRun ? run.LastTime : (excluded ?? next?.Time ?? site.Environment.Now).Value;
        var lastTime = past.Metadata.Tables.LastChange < run.First ? new(run.FirstTime) : past.LastChangeTime;
        return new Crossing(run, past, lastTime, nextTime - lastTime.Value) { FirstLeftOut = excluded };
    }

    /// <summary>Opens the first that is whole.</summary>
    private async Task<Restored?> TryOpenAsync(List<Checkpoint?> starts, CancellationToken cancellation)
    {
        foreach (var start in starts)
        {
            try
            {
                return await restorer.Opener.OpenAsync(start, cancellation);
            }
            catch (DamageException damage) when (start != starts[^1])
            {
                site.Environment.Logger.CheckpointDamaged(damage.Message);
            }
        }

        return null;
    }

    /// <summary>Change sets, by number, whose times never fall.</summary>
    private sealed record Run(long First, long FirstTime, long Last, long LastTime);

    /// <summary>Where a run passes the moment.</summary>
    /// <param name="Gap">The nanoseconds from its last change before the moment to its first after it.</param>
    private sealed record Crossing(Run Run, Restored State, Timestamp LastTime, long Gap)
    {
        /// <summary>The time of the first change set after the moment, if there is one.</summary>
        public Timestamp? FirstLeftOut { get; init; }
    }
}
