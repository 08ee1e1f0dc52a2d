using System.Net.Sockets;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Portmap;

/// <summary>A program that is served, and where.</summary>
internal readonly record struct Mapping(ProgramId Program, ProtocolType Protocol, int Port);

/// <summary>
/// The queries of the portmapper and of rpcbind (RFC 1833). Nothing can register, and nothing is relayed.
/// </summary>
internal sealed class PortmapProgram(uint version, IReadOnlyList<Mapping> mappings, ExportTable exports) : IRpcProgram
{
    public const uint Number = 100000;
    public const uint GetPort = 3;

    private const uint Set = 1;
    private const uint Unset = 2;
    private const uint Dump = 4;
    private const uint GetVersionAddress = 9;

    public static ReadOnlySpan<uint> Versions => [2, 3, 4];

    public ProgramId Id { get; } = new(Number, version);

    public ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        var known = exports.Admits(call.Peer.Address) ? mappings : [];
        switch (call.Procedure)
        {
            case Set or Unset:
                call.Reply.WriteBool(false);
                break;
            case GetPort when version == 2:
                var (program, protocol) = (ReadProgram(call), (ProtocolType)call.Arguments.ReadUInt32());
                call.Reply.WriteUInt32((uint)Find(known, program, protocol, anyVersion: true));
                break;
            case GetPort:
            case GetVersionAddress when version == 4:
                GetAddress(call, known);
                break;
            case Dump:
                List(call, known);
                break;
            default:
                return new(AcceptStatus.ProcedureUnavailable);
        }

        return new(AcceptStatus.Success);
    }

    private static ProgramId ReadProgram(RpcCall call) => new(call.Arguments.ReadUInt32(), call.Arguments.ReadUInt32());

    // Asked for a version that it lacks, a portmapper names the program's port, where the client learns the range.
    private static int Find(IReadOnlyList<Mapping> known, ProgramId program, ProtocolType protocol, bool anyVersion) =>
        known.FirstOrDefault(mapping => mapping.Protocol == protocol
            && (anyVersion ? mapping.Program.Number == program.Number : mapping.Program == program)).Port;

    private static void GetAddress(RpcCall call, IReadOnlyList<Mapping> known)
    {
        var program = ReadProgram(call);
        var protocol = call.Arguments.ReadString(32) switch
        {
            "tcp" or "tcp6" => ProtocolType.Tcp,
            "udp" or "udp6" => ProtocolType.Udp,
            _ => call.Connection is null ? ProtocolType.Udp : ProtocolType.Tcp,
        };
        var port = Find(known, program, protocol, anyVersion: call.Procedure == GetPort);
        call.Reply.WriteString(port == 0 ? "" : UniversalAddress.Format(call.Peer.Local.Address, port));
    }

    private void List(RpcCall call, IReadOnlyList<Mapping> known)
    {
        var (reply, local) = (call.Reply, call.Peer.Local);
        foreach (var (program, protocol, port) in known)
        {
            reply.WriteBool(true);
            reply.WriteUInt32(program.Number);
            reply.WriteUInt32(program.Version);
            if (version == 2)
            {
                reply.WriteUInt32((uint)protocol);
                reply.WriteUInt32((uint)port);
            }
            else
            {
                var family = local.AddressFamily == AddressFamily.InterNetworkV6 ? "6" : "";
                reply.WriteString((protocol == ProtocolType.Tcp ? "tcp" : "udp") + family);
                reply.WriteString(UniversalAddress.Format(local.Address, port));
                reply.WriteString("nfs-gateway");
            }
        }

        reply.WriteBool(false);
    }
}
