using System.Net;
using System.Threading.Channels;
using Microsoft.Extensions.Logging.Abstractions;
using NfsObjectGateway.Nfs.Nlm;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>One process on an NLM host. A length of zero means to the end.</summary>
internal sealed record NlmTestClient(RpcConnection Connection, string Host) : RpcTestClient(Connection)
{
    public static readonly ProgramId Nlm = new(RpcProgram.Nlm, 4);
    public static readonly ProgramId Nsm = new(RpcProgram.Nsm, 1);

    public uint Process { get; init; } = 1;

    public bool IsExclusive { get; init; } = true;

    public uint Incarnation { get; init; } = 3;

    public static async Task<NlmTestClient> ConnectAsync(IPEndPoint server, string host, IPAddress? from = null) =>
        new(await OpenAsync(server, from), host);

    public static async Task<NlmTestClient> ConnectPrivilegedAsync(IPEndPoint server, string host, IPAddress from) =>
        new(await OpenPrivilegedAsync(server, from), host);

    public object[] Describe(Handle file, ulong offset = 0, ulong length = 0) =>
        [Host, file, $"{Process}@{Host}", Process, offset, length];

    public Task<NlmStatus> LockAsync(
        Handle file, ulong offset = 0, ulong length = 0, bool blocks = false, bool reclaims = false) =>
        SendAsync(NlmProc.Lock, blocks, IsExclusive, Describe(file, offset, length), reclaims, Incarnation);

    public Task<NlmStatus> CancelAsync(Handle file) => SendAsync(NlmProc.Cancel, true, true, Describe(file));

    public Task<NlmStatus> UnlockAsync(Handle file) => SendAsync(NlmProc.Unlock, Describe(file));

    public Task<NlmStatus> TestAsync(Handle file) => SendAsync(NlmProc.Test, true, Describe(file));

    public async Task<NlmStatus> SendAsync(uint procedure, params object[] arguments)
    {
        var reply = await CallAsync(Nlm, procedure, "cookie", arguments);
        return reply.ReadString() == "cookie" ? (NlmStatus)reply.ReadUInt32() : throw new XdrException("Wrong cookie.");
    }
}

/// <summary>
/// Plays a client's portmapper, lock manager and status monitor, and notes the calls to the last two.
/// </summary>
internal sealed class HostServices : IDisposable
{
    private readonly RpcListener listener = new(new(IPAddress.Loopback, 0), new());
    private readonly Channel<HostCall> heard = Channel.CreateUnbounded<HostCall>();

    public HostServices() => listener.Start(new(
        [
            new Service(new(RpcProgram.Portmap, 2), GivePort),
            new Service(NlmTestClient.Nlm, Note),
            new Service(NlmTestClient.Nsm, Note),
        ],
        NullLogger.Instance));

    public int Port => listener.Address.Port;

    public Task<HostCall> NextAsync() => heard.Reader.ReadAsync().AsTask().WaitAsync(TimeSpan.FromSeconds(90));

    public void Dispose() => listener.Close();

    private void GivePort(RpcCall call) => call.Reply.WriteUInt32((uint)Port);

    private void Note(RpcCall call) => heard.Writer.TryWrite(new(call.Procedure, new(call.Arguments.Rest.ToArray())));

    private sealed record Service(ProgramId Id, Action<RpcCall> Handle) : IRpcProgram
    {
        public ValueTask<AcceptStatus> HandleAsync(RpcCall call)
        {
            Handle(call);
            return new(AcceptStatus.Success);
        }
    }
}

internal sealed record HostCall(uint Procedure, XdrReader Arguments);
