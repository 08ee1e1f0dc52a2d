using System.Collections.Concurrent;
using System.Diagnostics;

namespace NfsObjectGateway.MemoryS3;

/// <summary>A fixed delay, kept on a thread of its own because timers follow a clock that ticks every 4 ms.</summary>
internal sealed class Latency : IDisposable
{
    private readonly BlockingCollection<(long Start, TaskCompletionSource Done)> waiting = [];
    private readonly TimeSpan delay;

    public Latency(TimeSpan delay)
    {
        this.delay = delay;
        new Thread(Release) { IsBackground = true }.Start();
    }

    public Task WaitAsync()
    {
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        waiting.Add((Stopwatch.GetTimestamp(), done));
        return done.Task;
    }

    public void Dispose() => waiting.CompleteAdding();

    private void Release()
    {
        foreach (var (start, done) in waiting.GetConsumingEnumerable())
        {
            if (delay - Stopwatch.GetElapsedTime(start) is { Ticks: > 0 } left)
            {
                Thread.Sleep((int)Math.Ceiling(left.TotalMilliseconds));
            }

            done.SetResult();
        }
    }
}
