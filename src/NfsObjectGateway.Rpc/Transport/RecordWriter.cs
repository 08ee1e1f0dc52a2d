using System.Net.Sockets;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc.Transport;

/// <summary>
/// Sends whole records on a blocking socket, so that a peer that does not read blocks no shared thread.
/// </summary>
/// <param name="fail">Closes the connection.</param>
internal sealed class RecordWriter(Socket socket, Stream stream, Deadline deadline, Action fail)
{
    /// <summary>A socket that polls as writable has room for at least this.</summary>
    private const int NeverBlocks = 1024;

    private static readonly TimeSpan ThreadIdleTime = TimeSpan.FromSeconds(5);

    private readonly Lock sending = new();
    private readonly Queue<(XdrWriter Record, Action? Done)> queue = new();
    private bool hasThread;

    public Stream Stream { get; set; } = stream;

    /// <summary>Sends on the calling thread, which must be the connection's own.</summary>
    /// <param name="record">Starts with a word of room for the mark.</param>
    public void Send(XdrWriter record)
    {
        lock (sending)
        {
            Write(record, mayBlock: true);
        }
    }

    /// <summary>Sends without blocking the calling thread, and says when the record is no longer needed.</summary>
    public void Post(XdrWriter record, Action? done)
    {
        if (record.Position <= NeverBlocks && TrySendNow(record))
        {
            done?.Invoke();
            return;
        }

        lock (queue)
        {
            queue.Enqueue((record, done));
            Monitor.Pulse(queue);
            hasThread = hasThread || RpcConnection.TryStartThread("rpc send", Drain);
            if (hasThread)
            {
                return;
            }

            queue.Clear();
        }

        fail();
        done?.Invoke();
    }

    private bool TrySendNow(XdrWriter record)
    {
        if (!sending.TryEnter())
        {
            return false;
        }

        try
        {
            return Write(record, mayBlock: false);
        }
        finally
        {
            sending.Exit();
        }
    }

    private void Drain()
    {
        while (true)
        {
            (XdrWriter Record, Action? Done) next;
            lock (queue)
            {
                if (queue.Count == 0)
                {
                    Monitor.Wait(queue, ThreadIdleTime);
                }

                if (!queue.TryDequeue(out next))
                {
                    hasThread = false;
                    return;
                }
            }

            Send(next.Record);
            next.Done?.Invoke();
        }
    }

    private bool Write(XdrWriter record, bool mayBlock)
    {
        try
        {
            if (!mayBlock && !socket.Poll(0, SelectMode.SelectWrite))
            {
                return false;
            }

            record.Patch(0, RecordReader.LastFragment | (uint)(record.Position - RpcCall.MarkLength));
            deadline.Start();
            Stream.Write(record.Written);
            Stream.Flush();
            deadline.Stop();
        }
        catch (Exception e) when (RpcConnection.IsDisconnection(e))
        {
            fail();
        }

        return true;
    }
}
