using System.Net;
using NfsObjectGateway.Nfs.Calls;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Nlm;

/// <summary>The Network Status Monitor, by which NLM hosts and this server tell each other of restarts.</summary>
internal sealed class NsmProgram(Backend backend, HostCaller caller) : IRpcProgram
{
    public static readonly ProgramId Program = new(100024, 1);

    private const uint Stat = 1;
    private const uint Notify = 6;

    private readonly ServerState state = backend.State;

    public ProgramId Id => Program;

    /// <summary>Odd while a host is up, and higher after each restart.</summary>
    private uint Incarnation => (backend.Files.Epoch * 2) + 1;

    public ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        switch (call.Procedure)
        {
            case Stat:
                call.Reply.WriteUInt32(0);
                call.Reply.WriteUInt32(Incarnation);
                return new(AcceptStatus.Success);
            case Notify:
                var (name, incarnation) = (call.Arguments.ReadOpaque(Opaque.MostBytes), call.Arguments.ReadUInt32());
                state.Run(() => state.Hosts.Forget(Opaque.Text(name), call.Peer, incarnation));
                return new(AcceptStatus.Success);
            default:
                return new(AcceptStatus.ProcedureUnavailable);
        }
    }

    /// <summary>Tells the hosts that held locks to reclaim them.</summary>
    public void AnnounceRestart()
    {
        var hosts = state.Run(() => state.Grace.Expected.Where(entry => entry.Key.Kind == RecordKey.Nlm).ToList());
        foreach (var (key, record) in hosts)
        {
            _ = TellAsync(NlmHost.AddressIn(key), IPAddress.Parse(record.Address));
        }
    }

    private async Task TellAsync(IPAddress host, IPAddress server)
    {
        var told = false;
        while (!told && state.Run(() => state.Grace.IsActive) && !state.Stopping.IsCancellationRequested)
        {
            // The host's monitor matches this name, or else the sender, with the address that it mounted.
            told = await caller.SendAsync(host, server, Program, Notify, arguments =>
            {
                arguments.WriteString(server.ToString());
                arguments.WriteUInt32(Incarnation);
            });
            await Task.Delay(TimeSpan.FromSeconds(1), state.Time, state.Stopping)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }
}
