using System.Net;
using System.Text;
using NfsObjectGateway.Nfs.Calls;
using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.Mount;

/// <summary>MOUNT version 3 (RFC 1813, appendix I).</summary>
internal sealed class MountProgram(Backend backend) : IRpcProgram
{
    public static readonly ProgramId Program = new(100005, 3);

    private const int MostPathBytes = 1024;

    /// <summary>The list of mounts is only advice for <c>showmount</c>, so it just stops growing.</summary>
    private const int MostListedMounts = 512;

    private readonly HashSet<(IPAddress Client, string Path)> mounts = [];

    private enum Procedure : uint
    {
        Mount = 1,
        Dump = 2,
        Unmount = 3,
        UnmountAll = 4,
        Export = 5,
    }

    public ProgramId Id => Program;

    public ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        var client = call.Peer.Address;
        lock (mounts)
        {
            switch ((Procedure)call.Procedure)
            {
                case Procedure.Mount:
                    Mount(call);
                    break;
                case Procedure.Dump:
                    Dump(call);
                    break;
                case Procedure.Unmount:
                    mounts.Remove((client, call.Arguments.ReadString(MostPathBytes)));
                    break;
                case Procedure.UnmountAll:
                    mounts.RemoveWhere(mount => mount.Client.Equals(client));
                    break;
                case Procedure.Export:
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
        var start = backend.Options.Time.GetTimestamp();
        var status = Find(call, path, out var directory);
        backend.Watch.Mounted(call, TreePath.Show(path), directory, status, start);
        call.Reply.WriteUInt32((uint)status);
        if (status != NfsStatus.Ok)
        {
            return;
        }

        backend.Exports.WriteHandle(call.Reply, directory);
        var flavors = directory.Rule!.Security.Numbers().ToList();
        call.Reply.WriteUInt32((uint)flavors.Count);
        flavors.ForEach(call.Reply.WriteUInt32);
        if (mounts.Count < MostListedMounts)
        {
            mounts.Add((call.Peer.Address, Encoding.UTF8.GetString(path)));
        }
    }

    /// <summary>Follows a path into the deepest export on it, and on from there as that export's root user.</summary>
    private NfsStatus Find(RpcCall call, ReadOnlySpan<byte> path, out Target directory)
    {
        var (rules, client) = (backend.Exports.Rules, call.Peer.Address);
        var names = Normalize(path);
        var export = rules.All
            .Where(candidate => candidate.RuleFor(client) is not null && candidate.Way.Begins(names))
            .MaxBy(candidate => candidate.Way.Steps.Count);
        directory = default;
        var (refusals, shown) = (backend.Exports.Refusals, TreePath.Show(path));
        if (export?.RuleFor(client) is not { } rule)
        {
            return refusals.Refuse(call, shown, rules.Admits(client) ? RefusalLog.NotExported : RefusalLog.Stranger);
        }

        // Linux never mounts over TLS. In the clear, a client that must use it learns no more than the export's handle.
        var below = names[(export.Way.Steps.Count - 1)..];
        var required = below.Count == 0 ? rule.Protection & ~Protection.Tls : rule.Protection;
        if (!call.Peer.Has(required))
        {
            return refusals.Refuse(call, shown, RefusalLog.For(required & ~call.Peer.Offers()));
        }

        // The Linux kernel asks without a credential: mounting is for a machine, not for a user.
        // Where a client's word for its user counts for nothing, it is the anonymous one.
        var walker = rule.Security.Has(Security.Sys) ? rule.Squashed(0, 0, default) : rule.Anonymous;
        var top = export.Way.Directory;
        directory = new(top, top.Inode, walker, rule.IsReadOnly) { Rule = rule };
        foreach (var name in below)
        {
            var found = backend.Files.Lookup(directory.Caller, directory.File, name);
            if (found.Value is not { IsDirectory: true } next)
            {
                var (status, reason) = found.Status switch
                {
                    FileStatus.Ok => (NfsStatus.NotDir, "that is no directory"),
                    FileStatus.Stale or FileStatus.NotFound => (NfsStatus.NoEnt, "there is no such directory"),
                    FileStatus.AccessDenied => (NfsStatus.Access, "a mount may not search the way there"),
                    FileStatus.Busy => (NfsStatus.ServerFault, "the volume is not being served"),
                    var other => (other.ToNfs(), "the path cannot be followed"),
                };
                return refusals.Refuse(call, shown, reason, status);
            }

            directory = directory with { File = next.File };
        }

        return NfsStatus.Ok;
    }

    /// <summary>Resolves the dot names by the text alone, which is right as no symbolic link is followed.</summary>
    private static List<byte[]> Normalize(ReadOnlySpan<byte> path)
    {
        var names = new List<byte[]>();
        foreach (var part in path.Split((byte)'/'))
        {
            if (path[part].SequenceEqual(".."u8))
            {
                names = names[..Math.Max(names.Count - 1, 0)];
            }
            else if (path[part] is not ([] or [(byte)'.']))
            {
                names.Add(path[part].ToArray());
            }
        }

        return names;
    }

    /// <summary>A client sees only its own mounts, as those of others would name other exports.</summary>
    private void Dump(RpcCall call)
    {
        foreach (var (client, path) in mounts.Where(mount => mount.Client.Equals(call.Peer.Address)))
        {
            WriteItem(call.Reply, client.ToString());
            call.Reply.WriteString(path);
        }

        call.Reply.WriteBool(false);
    }

    /// <summary>A client sees only its own exports, each with the network that lets it in.</summary>
    private void ListExports(RpcCall call)
    {
        foreach (var export in backend.Exports.Rules.All)
        {
            if (export.RuleFor(call.Peer.Address) is { } rule)
            {
                WriteItem(call.Reply, export.Path);
                WriteItem(call.Reply, rule.Clients.ToString());
                call.Reply.WriteBool(false);
            }
        }

        call.Reply.WriteBool(false);
    }

    private static void WriteItem(XdrWriter reply, string text)
    {
        reply.WriteBool(true);
        reply.WriteString(text);
    }
}
