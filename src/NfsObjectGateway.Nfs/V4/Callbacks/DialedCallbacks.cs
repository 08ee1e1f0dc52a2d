using System.Net;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Callbacks;

/// <summary>Calls an NFSv4.0 client on a connection that the server makes (RFC 7530, section 10.2).</summary>
internal sealed class DialedCallbacks(ServerState state, IPEndPoint address, IPAddress from, uint program, uint ident)
    : CallbackPath(state)
{
    /// <summary>In place of an operation: the callback is a NULL call.</summary>
    private const uint Probing = 0;

    private static readonly TimeSpan ProbeInterval = TimeSpan.FromMinutes(1);

    private readonly Lock gate = new();
    private readonly TaskCompletionSource closed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private Task<RpcConnection>? connecting;
    private long? lastProbe;
    private volatile bool isUp;

    public override bool IsUp => isUp;

    /// <summary>Reads the callback arguments of SETCLIENTID.</summary>
    /// <returns>Null unless they name the client's own address, so that nobody can aim the server elsewhere.</returns>
    public static DialedCallbacks? Read(XdrReader arguments, RpcPeer peer, ServerState state)
    {
        var (program, network) = (arguments.ReadUInt32(), arguments.ReadString(Opaque.MostBytes));
        var (address, ident) = (UniversalAddress.Parse(arguments.ReadString(Opaque.MostBytes)), arguments.ReadUInt32());
        return network is "tcp" or "tcp6" && address is { Port: > 0 } && address.Address.Equals(peer.Address)
            ? new(state, address, peer.Local.Address, program, ident)
            : null;
    }

    /// <summary>Calls the client's NULL procedure, at most once a minute, until it has answered.</summary>
    public void Probe()
    {
        var isDue = lastProbe is { } last ? State.Since(last) > ProbeInterval : HasRoomForConnection();
        if (!isUp && isDue)
        {
            lastProbe = State.Now;
            _ = CallAsync(new(Probing, () => true, _ => { }), _ => (bool?)true);
        }
    }

    public override void Close()
    {
        lock (gate)
        {
            closed.TrySetResult();
            connecting?.ContinueWith(
                static made => made.Result.Dispose(),
                CancellationToken.None,
                TaskContinuationOptions.OnlyOnRanToCompletion,
                TaskScheduler.Default);
        }
    }

    protected override async Task<XdrReader?> SendAsync(Callback callback)
    {
        var isProbe = callback.Operation == Probing;
        var header = new CallHeader(new(program, ProgramVersion), isProbe ? 0 : CompoundProcedure, Credential.Root);
        RpcConnection? connection = null;
        XdrReader? reply = null;
        try
        {
            connection = await ConnectAsync();
            reply =
                await InTimeAsync(limit => connection.CallAsync(header, isProbe ? _ => { } : Write, limit));
            return !isProbe && ReadFirstStatus(reply) == NfsStatus.Ok ? reply : null;
        }
        finally
        {
            isUp = reply is not null;
            if (!isUp)
            {
                connection?.Dispose();
            }
        }

        void Write(XdrWriter arguments)
        {
            WriteHeader(arguments, minorVersion: 0, ident, operations: 1);
            callback.Write(arguments);
        }
    }

    private Task<RpcConnection> ConnectAsync()
    {
        lock (gate)
        {
            if (closed.Task.IsCompleted)
            {
                throw new RpcException("The client has another callback address now.");
            }

            if (connecting is null or { IsFaulted: true } or { IsCanceled: true }
                or { IsCompletedSuccessfully: true, Result.IsClosed: true })
            {
                connecting = InTimeAsync(DialAsync);
            }

            return connecting;
        }
    }

    // An attempt has a thread, so it must end when the client names another address.
    private async Task<RpcConnection> DialAsync(CancellationToken limit)
    {
        using var attempt = CancellationTokenSource.CreateLinkedTokenSource(limit);
        var dialing = RpcConnection.ConnectAsync(address, from, [], RpcLimits.Dialed, attempt.Token);
        if (await Task.WhenAny(dialing, closed.Task) != dialing)
        {
            await attempt.CancelAsync();
        }

        return await dialing;
    }

    private bool HasRoomForConnection()
    {
        var paths = State.Clients.All.Select(client => client.Callbacks).OfType<DialedCallbacks>();
        return paths.Count(path => path.IsDialed(address.Address)) < State.Limits.CallbackConnections;
    }

    private bool IsDialed(IPAddress client) => lastProbe is not null && address.Address.Equals(client);
}
