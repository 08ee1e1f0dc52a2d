using System.Globalization;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

public sealed class SimulationTests
{
    /// <summary>Runs seeds 0 to 99, or the range that tests/simulate gives.</summary>
    /// <remarks>It stops at the first seed that fails, or after as many as SIMULATION_FAILURES says.</remarks>
    [Fact]
    public void Every_promise_outlives_seeded_faults_and_work_goes_on_afterwards()
    {
        var range = (Environment.GetEnvironmentVariable("SIMULATION_SEEDS") ?? "0 100").Split(' ')
            .Select(number => int.Parse(number, CultureInfo.InvariantCulture))
            .ToList();

        var most =
            int.Parse(Environment.GetEnvironmentVariable("SIMULATION_FAILURES") ?? "1", CultureInfo.InvariantCulture);
        var failures = Enumerable.Range(range[0], range[1])
            .Select(seed => Record.Exception(() => Scenario.Run(seed)))
            .OfType<Exception>()
            .Take(most)
            .ToList();

        Assert.True(failures.Count == 0, string.Join('\n', failures));
    }
}
