namespace NfsObjectGateway.Benchmark;

/// <summary>Runs workloads on this build and on another in turn, and prints how their speeds relate.</summary>
/// <remarks>Each workload gets new servers, so that a row does not depend on which others were chosen.</remarks>
/// <param name="baseline">The other build's program, or null to run this one alone.</param>
internal sealed class Comparison(Setup setup, string? baseline, int rounds, int seconds)
{
    public async Task RunAsync(IEnumerable<Workload> workloads)
    {
        Console.WriteLine("| Workload | This build | Baseline | Speed | Range | Beside | Ratio | Cores | Lock |");
        Console.WriteLine("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
        foreach (var workload in workloads)
        {
            var (ours, theirs) = await MeasureAsync(workload);
            Console.WriteLine(Row(ours, theirs));
        }

        Console.WriteLine("\nSpeed is the median of each round's own ratio. Above 1, this build is the faster.");
    }

    private static string Row(Result ours, Result theirs)
    {
        string[] cells =
        [
            $"`{ours.Workload.Name}`: {ours.Workload.Title}",
            ours.Figure,
            .. theirs.Trials.Count == 0 ? ["", "", ""] : Compare(ours, theirs),
            ours.PeerFigure,
            ours.Ratio is { } ratio ? $"{ratio:0.00}×" : "",
            ours.Cores,
            ours.LockShare,
        ];
        return $"| {string.Join(" | ", cells)} |";
    }

    private static string[] Compare(Result ours, Result theirs)
    {
        var speeds = ours.Trials
            .Zip(theirs.Trials, (our, their) => our.Gateway / their.Gateway)
            .Select(ratio => ours.Workload.IsTime ? 1 / ratio : ratio)
            .ToList();
        var median = Result.Median(speeds.Cast<double?>());
        return [theirs.Figure, $"{median:0.00}×", $"{speeds.Min():0.00} to {speeds.Max():0.00}"];
    }

    private async Task<(Result Ours, Result Theirs)> MeasureAsync(Workload workload)
    {
        var alone = setup with { RunsGanesha = false };
        await using var ourBench = await Bench.StartAsync(alone);
        await using var theirBench =
            baseline is null ? null : await Bench.StartAsync(alone with { RunsRivals = false, Executable = baseline });
        var (ours, theirs) = (new Result(workload), new Result(workload));
        List<(Bench Bench, Result Result)> sides = [(ourBench, ours)];
        if (theirBench is not null)
        {
            sides.Add((theirBench, theirs));
        }

        for (var round = 0; round <= rounds; round++)
        {
            foreach (var (bench, result) in sides)
            {
                result.Add(round, await bench.RunAsync(workload, round, seconds));
                await bench.SettleAsync();
            }

            // Neither build always runs in the other's wake.
            sides.Reverse();
        }

        return (ours, theirs);
    }
}
