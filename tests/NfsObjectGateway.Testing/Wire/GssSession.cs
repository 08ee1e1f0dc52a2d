using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Gss;
using NfsObjectGateway.Rpc.Xdr;
using Xunit;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>A context of RPCSEC_GSS on a connection of its own, for one call at a time.</summary>
internal sealed class GssSession : IDisposable
{
    private const int Version = 1;

    private readonly XdrWriter writer = new();
    private readonly IPAddress? from;
    private RawSocket socket;
    private SessionKey key = null!;
    private uint xid = (uint)Random.Shared.Next();

    private GssSession(IPEndPoint server, IPAddress? from) => (socket, this.from) = (new(server, from), from);

    public GssService Service { get; set; }

    /// <summary>The number of the last call.</summary>
    public uint Sequence { get; set; }

    public byte[] Handle { get; private set; } = [];

    /// <param name="ticket">From <see cref="Rigs.Kdc.TicketAsync"/>.</param>
    /// <exception cref="GssException">The server did not accept the ticket.</exception>
    public static async Task<GssSession> StartAsync(
        IPEndPoint server, string ticket, GssService service = GssService.None, IPAddress? from = null)
    {
        var session = new GssSession(server, from) { Service = service };
        try
        {
            await session.EstablishAsync(ticket);
            return session;
        }
        catch
        {
            session.Dispose();
            throw;
        }
    }

    /// <summary>A credential with its flavor.</summary>
    public static object[] Credential(GssProcedure procedure, uint sequence, GssService service, byte[] handle) =>
        [AuthFlavor.Gss, WireValues.Encode(Version, procedure, sequence, service, handle)];

    public void Reconnect(IPEndPoint server)
    {
        socket.Dispose();
        socket = new(server, from);
    }

    /// <exception cref="RpcRefusal">The RPC layer refused the call.</exception>
    public Task<XdrReader> CallAsync(ProgramId program, uint procedure, params object?[] arguments) =>
        SendAsync(Encode(program, procedure, arguments));

    /// <summary>Makes a call with the next number, signed and protected.</summary>
    public byte[] Encode(ProgramId program, uint procedure, params object?[] arguments)
    {
        WriteSignedHeader(program, procedure, GssProcedure.Data);
        var body = new GssBody(key, Service, Sequence);
        var start = body.Begin(writer);
        writer.WriteAll(arguments);
        body.End(writer, start);
        return writer.Written.ToArray();
    }

    /// <summary>Makes only the start of a call with the next number.</summary>
    public byte[] EncodeHeader(ProgramId program, uint procedure, GssProcedure step = GssProcedure.Data)
    {
        WriteSignedHeader(program, procedure, step);
        return writer.Written.ToArray();
    }

    /// <returns>Null if the server has closed the connection.</returns>
    public Task<byte[]?> ExchangeAsync(byte[] call) => socket.ExchangeAsync(call);

    /// <summary>Sends the call that was made last, and checks that the server has signed its reply.</summary>
    /// <exception cref="RpcRefusal">The RPC layer refused the call.</exception>
    public async Task<XdrReader> SendAsync(byte[] call)
    {
        var (message, reply, verifier) = await AcceptedAsync(call);
        Assert.True(key.Verifies(WireValues.Encode(Sequence), verifier), "The reply is not signed.");
        Assert.True(new GssBody(key, Service, Sequence).TryOpen(reply, message), "The results are not protected.");
        return reply;
    }

    public void Dispose()
    {
        socket.Dispose();
        key?.Dispose();
    }

    private void WriteHeader(ProgramId program, uint procedure, GssProcedure step)
    {
        writer.Position = 0;
        writer.WriteAll(++xid, RpcDispatcher.CallMessage, RpcDispatcher.RpcVersion, program.Number, program.Version);
        writer.WriteAll(procedure, Credential(step, ++Sequence, Service, Handle));
    }

    private void WriteSignedHeader(ProgramId program, uint procedure, GssProcedure step)
    {
        WriteHeader(program, procedure, step);
        writer.WriteAll(AuthFlavor.Gss, key.Sign(writer.Written));
    }

    private async Task EstablishAsync(string ticket)
    {
        using var initiator = new GssInitiator(ticket);
        WriteHeader(Nfs3Client.Nfs, Proc3.Null, GssProcedure.Init);
        writer.WriteAll(AuthFlavor.None, "", initiator.Token);
        var (_, reply, verifier) = await AcceptedAsync(writer.Written.ToArray());
        Handle = reply.ReadOpaque().ToArray();
        GssException.Check(major: reply.ReadUInt32(), minor: reply.ReadUInt32());
        var window = reply.ReadUInt32();
        key = initiator.Finish(reply.ReadOpaque().ToArray());
        Assert.True(key.Verifies(WireValues.Encode(window), verifier), "The window is not signed.");
    }

    private async Task<(byte[] Message, XdrReader Results, byte[] Verifier)> AcceptedAsync(byte[] call)
    {
        var message = await ExchangeAsync(call) ?? throw new RpcRefusal(null);
        var reply = new XdrReader(message);
        reply.SkipWords(2);
        var isDenied = reply.ReadBool();
        reply.SkipWords(1);
        if (isDenied)
        {
            throw new RpcRefusal((AuthStatus)reply.ReadUInt32());
        }

        var (verifier, status) = (reply.ReadOpaque().ToArray(), (AcceptStatus)reply.ReadUInt32());
        return status == AcceptStatus.Success ? (message, reply, verifier) : throw new RpcRefusal(status);
    }
}

/// <param name="status">An <see cref="AuthStatus"/>, an <see cref="AcceptStatus"/>, or null for a hang-up.</param>
internal sealed class RpcRefusal(Enum? status) : IOException($"The call was refused: {status}")
{
    public Enum? Status => status;
}
