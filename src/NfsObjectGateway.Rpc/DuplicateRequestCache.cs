using System.Net;

namespace NfsObjectGateway.Rpc;

/// <summary>Gives a retransmitted call the reply of the first, where running it twice would do harm.</summary>
/// <remarks>
/// A client that numbers its calls from 1 at each start repeats old xids, and its new call must not be answered from
/// here and never run. So a reply is kept for <see cref="Lifetime"/> at most.
///
/// Replies queue by address, with those of WRITEs apart, and a full cache takes from a queue that is at least as long
/// as the average. So a stream of writes pushes out only its own replies, not that of a RENAME beside it.
/// </remarks>
internal sealed class DuplicateRequestCache(TimeProvider time, int capacity)
{
    /// <summary>Two of Linux's 60 s time-outs, and as long as its own server remembers.</summary>
    public static readonly TimeSpan Lifetime = TimeSpan.FromSeconds(120);

    /// <summary>Longer results are not kept. With the capacity, this bounds the memory.</summary>
    private const int MostResultBytes = 1024;

    private readonly Lock gate = new();
    private readonly Dictionary<ulong, LinkedListNode<Reply>> answered = [];
    private readonly Dictionary<Source, LinkedList<Reply>> queues = [];
    private readonly Queue<Source> evictionOrder = new();
    private readonly Dictionary<ulong, TaskCompletionSource?> running = [];

    /// <summary>Encodes the results that the call had before, waiting for them if it is still running.</summary>
    /// <returns>False if the call is new. The caller then runs it, and must call <see cref="Finish"/>.</returns>
    public async ValueTask<bool> TryReplayAsync(RpcCall call, ulong identity)
    {
        while (true)
        {
            TaskCompletionSource? first;
            lock (gate)
            {
                if (FindFresh(identity) is { } reply)
                {
                    call.Reply.Position = call.ResultsStart;
                    call.Reply.WriteFixed(reply.Results);
                    return true;
                }

                if (running.TryAdd(identity, null))
                {
                    return false;
                }

                first = running[identity] ??= new(TaskCreationOptions.RunContinuationsAsynchronously);
            }

            await first.Task;
        }
    }

    /// <param name="keep">False if the call had no effect and should run again when it is repeated.</param>
    public void Finish(RpcCall call, ulong identity, bool keep, bool isWrite)
    {
        var results = call.Reply.Written[call.ResultsStart..];
        var copy = keep && results.Length <= MostResultBytes ? results.ToArray() : null;
        lock (gate)
        {
            running.Remove(identity, out var waiters);
            waiters?.SetResult();
            if (copy is not null)
            {
                Add(new(call.Peer.Address, isWrite), new(identity, copy, time.GetTimestamp()));
            }
        }
    }

    private Reply? FindFresh(ulong identity)
    {
        if (!answered.TryGetValue(identity, out var node))
        {
            return null;
        }

        if (!HasExpired(node.Value))
        {
            return node.Value;
        }

        Forget(node);
        return null;
    }

    private void Add(Source source, Reply reply)
    {
        if (answered.Count == capacity)
        {
            Forget(NextVictim());
        }

        if (!queues.TryGetValue(source, out var queue))
        {
            queue = queues[source] = new();
            evictionOrder.Enqueue(source);
        }

        answered.Add(reply.Identity, queue.AddLast(reply));
    }

    /// <summary>Finds the oldest reply of a queue that is long, or whose oldest reply has expired.</summary>
    private LinkedListNode<Reply> NextVictim()
    {
        while (true)
        {
            var queue = queues[evictionOrder.Peek()];
            if (queue.First is not { } oldest)
            {
                queues.Remove(evictionOrder.Dequeue());
                continue;
            }

            if (queue.Count >= answered.Count / (double)queues.Count || HasExpired(oldest.Value))
            {
                return oldest;
            }

            evictionOrder.Enqueue(evictionOrder.Dequeue());
        }
    }

    private bool HasExpired(Reply reply) => time.GetElapsedTime(reply.AnsweredAt) > Lifetime;

    private void Forget(LinkedListNode<Reply> node)
    {
        answered.Remove(node.Value.Identity);
        node.List!.Remove(node);
    }

    private readonly record struct Source(IPAddress Address, bool IsWrite);

    private readonly record struct Reply(ulong Identity, byte[] Results, long AnsweredAt);
}
