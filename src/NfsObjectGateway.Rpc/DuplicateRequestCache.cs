namespace NfsObjectGateway.Rpc;

/// <summary>Gives a retransmitted call the reply of the first, where running it twice would do harm.</summary>
internal sealed class DuplicateRequestCache(int capacity = 32 << 10)
{
    /// <summary>Longer results are not kept. With the capacity, this bounds the memory.</summary>
    private const int MostResultBytes = 1024;

    private readonly Lock gate = new();
    private readonly Dictionary<ulong, byte[]> answered = [];
    private readonly Queue<ulong> oldestFirst = new();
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
                if (answered.TryGetValue(identity, out var results))
                {
                    call.Reply.Position = call.ResultsStart;
                    call.Reply.WriteFixed(results);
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
    public void Finish(RpcCall call, ulong identity, bool keep)
    {
        var results = call.Reply.Written[call.ResultsStart..];
        var copy = keep && results.Length <= MostResultBytes ? results.ToArray() : null;
        lock (gate)
        {
            running.Remove(identity, out var waiters);
            waiters?.SetResult();
            if (copy is null)
            {
                return;
            }

            if (answered.Count == capacity)
            {
                answered.Remove(oldestFirst.Dequeue());
            }

            answered.Add(identity, copy);
            oldestFirst.Enqueue(identity);
        }
    }
}
