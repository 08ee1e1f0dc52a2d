using System.Globalization;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

public sealed class SimulationTests
{
    /// <summary>Runs seeds 0 to 99, or the range that tests/simulate gives.</summary>
    [Fact]
    public void Every_promise_outlives_seeded_faults_and_work_goes_on_afterwards()
    {
        var range = (Environment.GetEnvironmentVariable("SIMULATION_SEEDS") ?? "0 100").Split(' ')
            .Select(number => int.Parse(number, CultureInfo.InvariantCulture))
            .ToList();

        var failure = Enumerable.Range(range[0], range[1])
            .Select(seed => Record.Exception(() => Scenario.Run(seed)))
            .FirstOrDefault(error => error is not null);

        Assert.True(failure is null, $"{failure}");
    }
}
