using Microsoft.AspNetCore.Http;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.MemoryS3;

/// <summary>Makes requests take as long as they would at some distance.</summary>
internal sealed class Link(StoreDistance distance)
{
    private const int Step = 256 * 1024;
    private static readonly TimeSpan Lateness = TimeSpan.FromSeconds(1);

    private readonly Alarm alarm = new();
    private volatile StoreDistance distance = distance;

    public StoreDistance Distance
    {
        get => distance;
        set => distance = value;
    }

    public TimeSpan Now => alarm.Now;

    /// <summary>Waits out a request's body and the latency.</summary>
    /// <param name="arrived">When its headers came.</param>
    public Task UntilAnswerAsync(TimeSpan arrived, int bodyLength)
    {
        var received = TimeSpan.FromTicks(Math.Max(Now.Ticks, (arrived + TimeFor(bodyLength)).Ticks));
        var isLate = distance.LateOneIn > 0 && Random.Shared.Next(distance.LateOneIn) == 0;
        var latency = TimeSpan.FromMilliseconds(distance.LatencyMs) + (isLate ? Lateness : TimeSpan.Zero);
        return alarm.UntilAsync(received + latency);
    }

    /// <summary>Sends an answer's body, of which no byte comes sooner than the rate allows.</summary>
    public async Task SendAsync(HttpResponse response, IEnumerable<ReadOnlyMemory<byte>> pieces)
    {
        var due = Now;
        foreach (var piece in pieces)
        {
            for (var at = 0; at < piece.Length; at += Step)
            {
                var step = piece.Slice(at, Math.Min(Step, piece.Length - at));

                // A reader that has paused gets no burst to make up for it.
                due = TimeSpan.FromTicks(Math.Max(due.Ticks, (Now - TimeFor(4 * Step)).Ticks)) + TimeFor(step.Length);
                await alarm.UntilAsync(due);
                if ((await response.BodyWriter.WriteAsync(step)).IsCompleted)
                {
                    return;
                }
            }
        }
    }

    private TimeSpan TimeFor(int bytes) => distance.MebibytesPerSecond is > 0 and var rate
        ? TimeSpan.FromSeconds(bytes / 1048576.0 / rate)
        : TimeSpan.Zero;
}
