using NfsObjectGateway.Volumes.Tests.Simulation;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Runs a scenario on one thread whose clock jumps ahead whenever every task waits.</summary>
internal sealed class SimulatedTime
{
    private readonly Scheduler scheduler = new(new Random(1));
    private readonly SimulatedProcess process;

    private SimulatedTime() => process = new SimulatedProcess(scheduler);

    /// <inheritdoc cref="Scheduler.Stepped"/>
    public event Action Stepped
    {
        add => scheduler.Stepped += value;
        remove => scheduler.Stepped -= value;
    }

    public DateTimeOffset Now => process.Time.GetUtcNow();

    public static void Run(Func<SimulatedTime, Task> scenario)
    {
        var time = new SimulatedTime();
        time.scheduler.Run(time.process.StartAsync(() => scenario(time)));
    }

    public TestVolume Prepare(Func<VolumeOptions, VolumeOptions>? configure = null, MemoryStore? store = null)
    {
        var test = new TestVolume(configure, store);
        test.Environment = test.Environment with { Time = process.Time };
        return test;
    }

    public async Task<TestVolume> StartAsync(
        Func<VolumeOptions, VolumeOptions>? configure = null, MemoryStore? store = null)
    {
        var test = Prepare(configure, store);
        await test.OpenAsync();
        return test;
    }

    public Task PassAsync(double seconds) => process.DelayAsync(TimeSpan.FromSeconds(seconds));

    /// <summary>Moves the wall clock only.</summary>
    public void StepClock(TimeSpan step) => scheduler.ClockError += step;
}
