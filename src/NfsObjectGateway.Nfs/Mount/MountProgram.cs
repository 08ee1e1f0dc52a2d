using System.Net;
using System.Text;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Mount;

/// <summary>MOUNT version 3 (RFC 1813, appendix I).</summary>
internal sealed class MountProgram(Backend backend) : IRpcProgram
{
    public static readonly ProgramId Program = new(100005, 3);

    private const int MostPathBytes = 1024;

    /// <summary>The list of mounts is only advice for <c>showmount</c>, so it just stops growing.</summary>
    private const int MostListedMounts = 512;

    private readonly HashSet<(IPAddress Client, string Path)> mounts = [];

    public ProgramId Id => Program;

    public ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        var client = call.Peer.Address;
        lock (mounts)
        {
            switch (call.Procedure)
            {
                case 1:
                    Mount(call);
                    break;
                case 2:
                    Dump(call);
                    break;
                case 3:
                    mounts.Remove((client, call.Arguments.ReadString(MostPathBytes)));
                    break;
                case 4:
                    mounts.RemoveWhere(mount => mount.Client.Equals(client));
                    break;
                case 5:
                    ListExports(call);
                    break;
                default:
                    return new(AcceptStatus.ProcedureUnavailable);
            }
        }

        return new(AcceptStatus.Success);
    }

    private void Mount(RpcCall call)
    {
        var path = call.Arguments.ReadOpaque(MostPathBytes).Span;
        var status = Find(call, path, out var directory);
        call.Reply.WriteUInt32((uint)status);
        if (status != NfsStatus.Ok)
        {
            return;
        }

        backend.Exports.WriteHandle(call.Reply, directory, directory.File);
        call.Reply.WriteUInt32(2);
        call.Reply.WriteUInt32((uint)AuthFlavor.Sys);
        call.Reply.WriteUInt32((uint)AuthFlavor.None);
        if (mounts.Count < MostListedMounts)
        {
            mounts.Add((call.Peer.Address, Encoding.UTF8.GetString(path)));
        }
    }

    private NfsStatus Find(RpcCall call, ReadOnlySpan<byte> path, out Target directory)
    {
        var status = backend.Exports.Root(call, out directory);
        foreach (var part in path.Split((byte)'/'))
        {
            if (status != NfsStatus.Ok || path[part].IsEmpty)
            {
                continue;
            }

            // The Linux kernel asks without credentials, and mounting is for a machine, not for a user.
            var found = backend.Files.Lookup(Caller.Root, directory.File, path[part]);
            status = found.Value is { IsDirectory: false } ? NfsStatus.NotDir : found.Status.ToNfs();
            directory = directory with { File = found.Value?.File ?? default };
        }

        return status is NfsStatus.Stale ? NfsStatus.NoEnt : status is NfsStatus.Delay ? NfsStatus.ServerFault : status;
    }

    private void Dump(RpcCall call)
    {
        if (backend.Exports.Admits(call.Peer.Address))
        {
            foreach (var (client, path) in mounts)
            {
                WriteItem(call.Reply, client.ToString());
                call.Reply.WriteString(path);
            }
        }

        call.Reply.WriteBool(false);
    }

    private void ListExports(RpcCall call)
    {
        if (backend.Exports.Admits(call.Peer.Address))
        {
            WriteItem(call.Reply, "/");
            WriteItem(call.Reply, "localhost");
            foreach (var network in backend.Exports.Allowed)
            {
                WriteItem(call.Reply, network.ToString());
            }

            call.Reply.WriteBool(false);
        }

        call.Reply.WriteBool(false);
    }

    private static void WriteItem(XdrWriter reply, string text)
    {
        reply.WriteBool(true);
        reply.WriteString(text);
    }
}
