using System.Globalization;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

public sealed class SimulationTests
{
    /// <summary>Runs seeds 0 to 149, or the range that tests/simulate gives.</summary>
    [Fact]
    public void Every_promise_outlives_seeded_faults_and_work_goes_on_afterwards()
    {
        var range = (Environment.GetEnvironmentVariable("SIMULATION_SEEDS") ?? "0 150").Split(' ')
            .Select(number => int.Parse(number, CultureInfo.InvariantCulture))
            .ToList();

        var failures = Enumerable.Range(range[0], range[1])
            .Select(seed => Record.Exception(() => Scenario.Run(seed)))
            .OfType<Exception>()
            .Take(3)
            .ToList();

        Assert.True(failures.Count == 0, string.Join("\n\n", failures));
    }
}
