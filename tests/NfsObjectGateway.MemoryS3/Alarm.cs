using System.Diagnostics;

namespace NfsObjectGateway.MemoryS3;

/// <summary>Ends waits on a thread of its own, because timers follow a clock that ticks every 4 ms.</summary>
internal sealed class Alarm
{
    private readonly PriorityQueue<TaskCompletionSource, TimeSpan> waiting = new();
    private readonly Stopwatch clock = Stopwatch.StartNew();

    public Alarm() => new Thread(Ring) { IsBackground = true }.Start();

    public TimeSpan Now => clock.Elapsed;

    public Task UntilAsync(TimeSpan due)
    {
        if (due <= Now)
        {
            return Task.CompletedTask;
        }

        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        lock (waiting)
        {
            waiting.Enqueue(done, due);
            if (waiting.Peek() == done)
            {
                Monitor.Pulse(waiting);
            }
        }

        return done.Task;
    }

    private void Ring()
    {
        lock (waiting)
        {
            while (true)
            {
                if (!waiting.TryPeek(out _, out var due))
                {
                    Monitor.Wait(waiting);
                }
                else if (due - Now is { Ticks: > 0 } left)
                {
                    Monitor.Wait(waiting, (int)Math.Ceiling(left.TotalMilliseconds));
                }
                else
                {
                    waiting.Dequeue().SetResult();
                }
            }
        }
    }
}
