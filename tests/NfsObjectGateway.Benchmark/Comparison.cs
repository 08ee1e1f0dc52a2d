namespace NfsObjectGateway.Benchmark;

/// <summary>Runs workloads on this build and on another in turn, and prints how their speeds relate.</summary>
/// <remarks>Each workload gets new servers, so that a row does not depend on which others were chosen.</remarks>
internal sealed class Comparison(Setup setup, string baseline, int rounds, int seconds)
{
    public async Task RunAsync(IEnumerable<Workload> workloads)
    {
        Console.WriteLine("| Workload | This build | Baseline | Speed | Range | Cores |");
        Console.WriteLine("|---|--:|--:|--:|--:|--:|");
        foreach (var workload in workloads)
        {
            var (ours, theirs) = await MeasureAsync(workload);
            Console.WriteLine(Row(ours, theirs));
        }

        Console.WriteLine("\nSpeed is the median of each round's own ratio. Above 1, this build is the faster.");
    }

    private static string Row(Result ours, Result theirs)
    {
        var workload = ours.Workload;
        var speeds = ours.Trials
            .Zip(theirs.Trials, (our, their) => our.Gateway / their.Gateway)
            .Select(ratio => workload.IsTime ? 1 / ratio : ratio)
            .ToList();
        string[] cells =
        [
            $"`{workload.Name}`",
            $"{Report.Round(ours.Median(trial => trial.Gateway))}{workload.Unit}",
            $"{Report.Round(theirs.Median(trial => trial.Gateway))}{workload.Unit}",
            $"{Result.Median(speeds.Cast<double?>()):0.00}×",
            $"{speeds.Min():0.00} to {speeds.Max():0.00}",
            $"{ours.Median(trial => trial.Cores):0.0} beside {theirs.Median(trial => trial.Cores):0.0}",
        ];
        return $"| {string.Join(" | ", cells)} |";
    }

    private async Task<(Result Ours, Result Theirs)> MeasureAsync(Workload workload)
    {
        await using var ourBench = await Bench.StartAsync(setup with { RunsGanesha = false });
        await using var theirBench = await Bench.StartAsync(setup with { RunsGanesha = false, Executable = baseline });
        var (ours, theirs) = (new Result(workload), new Result(workload));
        List<(Bench Bench, Result Result)> sides = [(ourBench, ours), (theirBench, theirs)];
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
