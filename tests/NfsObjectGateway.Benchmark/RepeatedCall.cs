using System.Buffers.Binary;
using System.Diagnostics;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Benchmark;

/// <summary>Sends one prepared call again and again, which takes little of the processors.</summary>
/// <param name="record">The call, with its record mark.</param>
/// <param name="shortestReply">No reply that failed is this long.</param>
internal sealed class RepeatedCall(RawSocket socket, byte[] record, int shortestReply)
{
    private const int MarkLength = 4;

    /// <summary>Where in the record a number lies that rises with each call, besides the xid.</summary>
    public int? SequenceOffset { get; init; }

    /// <summary>Runs each client on a thread of its own for the length of a run, and closes them.</summary>
    /// <returns>The calls a second of all together.</returns>
    public static async Task<double> RateAsync(Bench bench, IEnumerable<RepeatedCall> clients)
    {
        var started = Stopwatch.GetTimestamp();
        var counts = await Task.WhenAll(clients.Select(client => Task.Factory.StartNew(
            () => client.RepeatUntil(() => Stopwatch.GetElapsedTime(started).TotalSeconds >= bench.Seconds),
            CancellationToken.None,
            TaskCreationOptions.LongRunning,
            TaskScheduler.Default)));
        return counts.Sum() / Stopwatch.GetElapsedTime(started).TotalSeconds;
    }

    private int RepeatUntil(Func<bool> isOver)
    {
        using var owned = socket;
        var reply = new byte[shortestReply + 4096];
        var count = 0;
        while (!isOver())
        {
            count++;
            BinaryPrimitives.WriteInt32BigEndian(record.AsSpan(MarkLength), count);
            if (SequenceOffset is { } offset)
            {
                BinaryPrimitives.WriteInt32BigEndian(record.AsSpan(offset), count);
            }

            socket.Stream.Write(record);
            var read = socket.Stream.ReadAtLeast(reply, MarkLength);
            var length = BinaryPrimitives.ReadInt32BigEndian(reply) & int.MaxValue;
            socket.Stream.ReadExactly(reply.AsSpan(read..(MarkLength + length)));
            if (length < shortestReply)
            {
                throw new IOException("The call failed.");
            }
        }

        return count;
    }
}
