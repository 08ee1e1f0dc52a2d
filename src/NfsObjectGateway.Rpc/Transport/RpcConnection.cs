using System.Buffers.Binary;
using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;
using System.Security.Authentication;
using Microsoft.Extensions.Logging.Abstractions;
using NfsObjectGateway.Rpc.Buffers;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc.Transport;

/// <summary>A TCP connection that carries calls in both directions.</summary>
/// <remarks>
/// It has a thread that blocks in <c>recv</c>, runs each call, and sends the reply if the call had nothing to wait
/// for. Other calls finish on the thread pool, in any order. The socket never sees an asynchronous operation, as
/// the first would route all later ones through the runtime's event loop.
/// </remarks>
internal sealed class RpcConnection : IRpcConnection, IDisposable
{
    /// <summary>What a waiting call is charged besides its buffers. It bounds the number of such calls.</summary>
    private const int WaitingCallBytes = 32 << 10;

    private const int SpareCalls = 4;
    private const int LongestShortCall = 2 << 10;

    private readonly Socket socket;
    private readonly RpcDispatcher dispatcher;
    private readonly RpcSettings settings;
    private readonly ByteBudget budget;
    private readonly CancellationToken stopping;
    private readonly Deadline receiving;
    private readonly Deadline sending;
    private readonly RecordReader reader;
    private readonly RecordWriter writer;
    private readonly OutboundCalls outbound;
    private readonly ConcurrentQueue<RpcCall> spare = new();
    private readonly TaskCompletionSource finished = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private int running = 1;
    private volatile bool closed;

    public RpcConnection(
        Socket socket, RpcDispatcher dispatcher, RpcSettings settings, ByteBudget? client, CancellationToken stopping)
    {
        (this.socket, this.dispatcher, this.settings, this.stopping) = (socket, dispatcher, settings, stopping);
        socket.NoDelay = true;
        socket.SetSocketOption(SocketOptionLevel.Socket, SocketOptionName.KeepAlive, true);
        socket.SetSocketOption(SocketOptionLevel.Tcp, SocketOptionName.TcpKeepAliveTime, 60);
        socket.SetSocketOption(SocketOptionLevel.Tcp, SocketOptionName.TcpKeepAliveInterval, 10);
        Peer = new(socket.RemoteEndPoint!, socket.LocalEndPoint!);
        budget = new(settings.Limits.BytesInFlight / 4, client);
        receiving = new(settings.Time, settings.Limits.RecordTime);
        sending = new(settings.Time, settings.Limits.RecordTime);
        var stream = new NetworkStream(socket);
        reader = new(
            stream,
            settings.Limits.LongestRecord,
            receiving,
            () => WaitWhile(static budget => !budget.Admits || budget.IsExhausted));
        writer = new(socket, stream, sending, Dispose);
        outbound = new(writer);
    }

    public RpcPeer Peer { get; }

    public Socket Socket => socket;

    public bool IsClosed => closed;

    public bool IsShortOfMemory => budget.IsNearlyUsed;

    /// <summary>The peer has taken too long to send a record or to take one.</summary>
    public bool IsStalled => receiving.HasPassed || sending.HasPassed;

    /// <summary>Completes when the connection is closed and the last of its calls has ended.</summary>
    public Task Finished => finished.Task;

    /// <param name="from">The local address to call from, or null for any.</param>
    /// <param name="programs">What to answer if the other side makes calls.</param>
    public static async Task<RpcConnection> ConnectAsync(
        IPEndPoint server, IPAddress? from, IRpcProgram[] programs, RpcLimits limits, CancellationToken cancellation)
    {
        var socket = new Socket(server.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
        try
        {
            if (from is not null)
            {
                socket.Bind(new IPEndPoint(from, 0));
            }

            using (cancellation.Register(socket.Dispose))
            {
                await Task.Factory.StartNew(
                    () => socket.Connect(server), cancellation, TaskCreationOptions.LongRunning, TaskScheduler.Default);
            }

            var dispatcher = new RpcDispatcher(programs, NullLogger.Instance);
            var settings = new RpcSettings { Limits = limits };
            var connection = new RpcConnection(socket, dispatcher, settings, null, CancellationToken.None);
            connection.Start();
            return connection;
        }
        catch (Exception e) when (IsDisconnection(e))
        {
            socket.Dispose();
            throw new RpcException($"Cannot connect to {server}: {e.Message}");
        }
    }

    public static bool IsDisconnection(Exception e) =>
        e is IOException or SocketException or InvalidOperationException or AuthenticationException;

    /// <returns>False if the process may have no more threads, which must cost only one connection.</returns>
    public static bool TryStartThread(string name, ThreadStart work)
    {
        try
        {
            new Thread(work, maxStackSize: 512 << 10) { Name = name, IsBackground = true }.UnsafeStart();
            return true;
        }
        catch (OutOfMemoryException)
        {
            return false;
        }
    }

    public void Start()
    {
        if (!TryStartThread("rpc", Serve))
        {
            End();
        }
    }

    /// <summary>Before <see cref="Start"/>, takes one record that has come whole, if nothing can block.</summary>
    /// <returns>False if what has come must wait for the connection's own thread.</returns>
    public bool TryAnswerWithoutThread()
    {
        var call = NewCall();
        try
        {
            if (closed || !budget.Admits || reader.HasReadAhead || !HasShortCall())
            {
                return false;
            }

            reader.Read(call);
        }
        catch (Exception e) when (IsDisconnection(e))
        {
            call.Clear();
            return false;
        }

        if (outbound.TryAccept(call.Arguments.Rest))
        {
            call.Clear();
        }
        else
        {
            FinishLater(call, dispatcher.DispatchAsync(call, offersTls: false));
        }

        return true;
    }

    public Task<XdrReader> CallAsync(CallHeader header, Action<XdrWriter> arguments, CancellationToken cancellation) =>
        outbound.CallAsync(header, arguments, cancellation);

    public void Dispose()
    {
        closed = true;
        outbound.Close();
        try
        {
            // Wakes the threads that are blocked on the socket. The connection's own then frees it.
            socket.Shutdown(SocketShutdown.Both);
        }
        catch (Exception e) when (IsDisconnection(e))
        {
            // The peer has closed it already.
        }
    }

    private void Serve()
    {
        var call = NewCall();
        try
        {
            while (!closed)
            {
                reader.Read(call);
                if (!outbound.TryAccept(call.Arguments.Rest) && !Answer(call))
                {
                    call = NewCall();
                }

                call.Clear();
                WaitWhile(static budget => !budget.Admits);
            }
        }
        catch (Exception e) when (IsDisconnection(e))
        {
            // Clients come and go, and send their unanswered calls again.
        }
        finally
        {
            call.Clear();
            End();
        }
    }

    private void End()
    {
        Dispose();
        reader.Stream.Dispose();
        socket.Dispose();
        Leave();
    }

    /// <returns>False if the call has to wait, and so is no longer this thread's.</returns>
    private bool Answer(RpcCall call)
    {
        var offersTls = settings.StartTls is not null && !Peer.UsesTls && !reader.HasReadAhead
            && Volatile.Read(ref running) == 1;
        var dispatch = dispatcher.DispatchAsync(call, offersTls);
        if (!dispatch.IsCompleted)
        {
            FinishLater(call, dispatch);
            return false;
        }

        var next = dispatch.Result;
        if (next == Dispatch.Close)
        {
            Dispose();
            return true;
        }

        writer.Send(call.Reply);
        if (next == Dispatch.StartTls)
        {
            receiving.Start();
            reader.Stream = writer.Stream = settings.StartTls!(reader.Stream);
            receiving.Stop();
            Peer.UsesTls = true;
        }

        return true;
    }

    private bool HasShortCall()
    {
        // The mark, the xid, the message type, the RPC version, the program and its version, and the procedure.
        const int FlavorOffset = 7 * sizeof(uint);
        Span<byte> head = stackalloc byte[FlavorOffset + sizeof(uint)];
        var available = socket.Available;
        if (available < head.Length || socket.Receive(head, SocketFlags.Peek) < head.Length)
        {
            return false;
        }

        // A handshake would block. A record in several fragments has a length beyond any limit here.
        var length = BinaryPrimitives.ReadUInt32BigEndian(head) ^ RecordReader.LastFragment;
        var asksForTls = (AuthFlavor)BinaryPrimitives.ReadUInt32BigEndian(head[FlavorOffset..]) == AuthFlavor.Tls;
        return !asksForTls && length <= Math.Min(LongestShortCall, available - RpcCall.MarkLength);
    }

    private void FinishLater(RpcCall call, ValueTask<Dispatch> dispatch)
    {
        Interlocked.Increment(ref running);
        budget.Charge(WaitingCallBytes);
        _ = FinishAsync(call, dispatch);
    }

    private async Task FinishAsync(RpcCall call, ValueTask<Dispatch> dispatch)
    {
        if (await dispatch == Dispatch.Reply)
        {
            writer.Post(call.Reply, () => Recycle(call));
        }
        else
        {
            Dispose();
            Recycle(call);
        }
    }

    private RpcCall NewCall() => spare.TryDequeue(out var call) ? call : new(Peer, this, budget, stopping);

    private void Recycle(RpcCall call)
    {
        call.Clear();
        if (spare.Count < SpareCalls)
        {
            spare.Enqueue(call);
        }

        budget.Charge(-WaitingCallBytes);
        Leave();
    }

    private void Leave()
    {
        if (Interlocked.Decrement(ref running) == 0)
        {
            finished.SetResult();
        }
    }

    // Polling keeps a signal off the path that frees memory, and happens only under overload.
    private void WaitWhile(Func<ByteBudget, bool> isFull)
    {
        for (var pause = 1; isFull(budget); pause = Math.Min(pause + 1, 50))
        {
            ObjectDisposedException.ThrowIf(closed, this);
            Thread.Sleep(pause);
        }
    }
}
