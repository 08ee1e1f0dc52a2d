namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>Runs every task of a simulation on one thread, in an order and at times that a seed decides.</summary>
internal sealed class Scheduler(Random random)
{
    private static readonly TimeSpan Deadline = TimeSpan.FromHours(2);

    private readonly List<(SimulatedProcess Process, Action Step)> ready = [];
    private readonly PriorityQueue<Action, (TimeSpan Due, long Order)> timers = new();
    private readonly int thread = Environment.CurrentManagedThreadId;
    private long order;
    private volatile bool hasEscaped;

    public TimeSpan Now { get; private set; }

    /// <summary>How far the wall clock is from the steady one.</summary>
    public TimeSpan ClockError { get; set; }

    public long Steps { get; private set; }

    /// <summary>Raised after every step, so a handler can strike between any two.</summary>
    public event Action? Stepped;

    public void Post(SimulatedProcess process, Action step)
    {
        hasEscaped |= Environment.CurrentManagedThreadId != thread;
        lock (ready)
        {
            ready.Add((process, step));
        }
    }

    public void After(TimeSpan delay, Action step) => timers.Enqueue(step, (Now + delay, order++));

    /// <summary>Counts a step in the middle of a task, such as between two renames.</summary>
    public void CountStep()
    {
        Steps++;
        Stepped?.Invoke();
    }

    public void Run(Task main)
    {
        var outer = SynchronizationContext.Current;
        try
        {
            while (!main.IsCompleted)
            {
                Assert.False(hasEscaped, "A task ran outside the simulation's thread.");
                Assert.True(Now < Deadline, "The simulation makes no progress.");
                if (ready.Count > 0)
                {
                    RunOne();
                }
                else
                {
                    Assert.True(timers.TryDequeue(out var timer, out var at), "Every task waits for another.");
                    Now = at.Due;
                    timer();
                }
            }
        }
        finally
        {
            SynchronizationContext.SetSynchronizationContext(outer);
        }

        main.GetAwaiter().GetResult();
    }

    private void RunOne()
    {
        var index = random.Next(ready.Count);
        var (process, step) = ready[index];
        ready.RemoveAt(index);
        if (!process.TryHold(step))
        {
            SynchronizationContext.SetSynchronizationContext(process);
            step();
            CountStep();
        }
    }
}

/// <summary>A group of tasks that can be paused together, with its view of the time.</summary>
internal sealed class SimulatedProcess : SynchronizationContext
{
    private readonly Scheduler scheduler;
    private List<Action>? held;

    public SimulatedProcess(Scheduler scheduler)
    {
        this.scheduler = scheduler;
        Time = new Clock(scheduler, this);
    }

    public TimeProvider Time { get; }

    public override void Post(SendOrPostCallback d, object? state) => scheduler.Post(this, () => d(state));

    public Task StartAsync(Func<Task> work)
    {
        var started = new TaskCompletionSource<Task>();
        scheduler.Post(this, () => started.SetResult(work()));
        return started.Task.Unwrap();
    }

    public Task DelayAsync(TimeSpan delay, CancellationToken cancellation = default) =>
        Task.Delay(delay, Time, cancellation);

    public void CountStep() => scheduler.CountStep();

    public void Pause() => held ??= [];

    public void Resume()
    {
        held?.ForEach(step => scheduler.Post(this, step));
        held = null;
    }

    public bool TryHold(Action step)
    {
        held?.Add(step);
        return held is not null;
    }

    private sealed class Clock(Scheduler scheduler, SimulatedProcess process) : TimeProvider
    {
        private static readonly DateTimeOffset Start = new(2030, 1, 1, 0, 0, 0, TimeSpan.Zero);

        public override long TimestampFrequency => TimeSpan.TicksPerSecond;

        public override long GetTimestamp() => scheduler.Now.Ticks;

        public override DateTimeOffset GetUtcNow() => Start + scheduler.Now + scheduler.ClockError;

        public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period)
        {
            var timer = new OneShot(scheduler, process, () => callback(state));
            timer.Change(dueTime, period);
            return timer;
        }
    }

    private sealed class OneShot(Scheduler scheduler, SimulatedProcess process, Action callback) : ITimer
    {
        private int settings;

        public bool Change(TimeSpan dueTime, TimeSpan period)
        {
            var setting = ++settings;
            if (dueTime != Timeout.InfiniteTimeSpan)
            {
                scheduler.After(
                    dueTime, () => scheduler.Post(process, () => (setting == settings ? callback : null)?.Invoke()));
            }

            return true;
        }

        public void Dispose() => settings++;

        public ValueTask DisposeAsync()
        {
            Dispose();
            return default;
        }
    }
}
