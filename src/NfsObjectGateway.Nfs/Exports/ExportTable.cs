using System.Buffers.Binary;
using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Exports;

/// <summary>A file that a call may reach, the export that it reaches it through, and as whom.</summary>
internal readonly record struct Target(FileId File, InodeId Export, Caller Caller)
{
    public Place At(ReadOnlyMemory<byte> name) => new(File, name);
}

/// <summary>
/// Decides who reaches which files. Every protocol gets its <see cref="Target"/>s here and nowhere else.
/// </summary>
internal sealed class ExportTable(IFileSystem files, IEnumerable<IPNetwork> allowed)
{
    private readonly FileHandles handles = new(files.HandleKey);
    private readonly IPNetwork[] allowed = [.. allowed];

    /// <summary>The networks that are let in besides loopback.</summary>
    public IReadOnlyList<IPNetwork> Allowed => allowed;

    /// <summary>The same on every node that serves the volume.</summary>
    public ulong FileSystemId { get; } = BinaryPrimitives.ReadUInt64BigEndian(files.VolumeId.ToByteArray(true))
        ^ BinaryPrimitives.ReadUInt64BigEndian(files.VolumeId.ToByteArray(true).AsSpan(8));

    public bool Admits(IPAddress client)
    {
        foreach (var network in allowed)
        {
            if (network.Contains(client))
            {
                return true;
            }
        }

        return IPAddress.IsLoopback(client);
    }

    public NfsStatus Root(RpcCall call, out Target target) =>
        Resolve(call, handles.Make(files.Root.Inode, files.Root), out target);

    public NfsStatus Resolve(RpcCall call, ReadOnlySpan<byte> handle, out Target target)
    {
        target = default;
        if (!Admits(call.Peer.Address))
        {
            return NfsStatus.Access;
        }

        var status = handles.Read(handle, out var export, out var file);
        if (status != NfsStatus.Ok || export != files.Root.Inode)
        {
            return status == NfsStatus.Ok ? NfsStatus.Stale : status;
        }

        var credential = call.Credential;
        target = new(file, export, new(credential.Uid, credential.Gid, credential.Groups));
        return NfsStatus.Ok;
    }

    /// <summary>Encodes the handle of a file that was reached from a target.</summary>
    public void WriteHandle(XdrWriter writer, in Target from, FileId file) => handles.Write(writer, from.Export, file);

    public byte[] HandleOf(in Target target) => handles.Make(target.Export, target.File);
}
