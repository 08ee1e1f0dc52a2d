using System.Net;
using System.Net.Sockets;
using Grpc.Core;
using NfsObjectGateway.Csi.Wire;
using NfsObjectGateway.Storage;
using static NfsObjectGateway.Csi.Refusals;
using static NfsObjectGateway.Csi.Wire.VolumeCapability.Types;
using static NfsObjectGateway.Csi.Wire.VolumeStats.Types;

namespace NfsObjectGateway.Csi;

/// <summary>Mounts claims on a node. It keeps no state but the kernel's own table of mounts.</summary>
/// <param name="server">The gateway. No call can name another, nor a path outside the claims' directory.</param>
internal sealed class NodeService(string node, string server) : Node.NodeBase
{
    private static readonly TimeSpan UnmountPatience = TimeSpan.FromSeconds(5);

    private readonly Turns changes = new();
    private readonly Turns measurements = new();

    public override Task<NodeCapabilities> NodeGetCapabilities(Nothing request, ServerCallContext context)
    {
        var stats = new NodeCapabilities.Types.Rpc { Kind = NodeCapabilities.Types.Kind.GetVolumeStats };
        return Task.FromResult(new NodeCapabilities { Items = { new NodeCapabilities.Types.Item { Rpc = stats } } });
    }

    public override Task<NodeInfo> NodeGetInfo(Nothing request, ServerCallContext context) =>
        Task.FromResult(new NodeInfo { NodeId = node });

    public override Task<Nothing> NodePublishVolume(PublishRequest request, ServerCallContext context)
    {
        var (id, path) = (Required(request.VolumeId, "volume's id"), FullPath(request.Path));
        RequireSupported([request.Capability]);
        var onlyReads = request.IsReadOnly
            || request.Capability.Access.Mode is Mode.SingleNodeReaderOnly or Mode.MultiNodeReaderOnly;
        var options = request.Capability.Mount.Flags
            .SelectMany(flag => flag.Split(',', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries))
            .Concat(onlyReads ? ["ro"] : [])
            .ToList();
        return AnswerAsync(changes, path, () => PublishAsync(id, path, options), context);
    }

    public override Task<Nothing> NodeUnpublishVolume(AtPath request, ServerCallContext context)
    {
        Required(request.VolumeId, "volume's id");
        var path = FullPath(request.Path);
        return AnswerAsync(changes, path, () => UnpublishAsync(path), context);
    }

    public override Task<VolumeStats> NodeGetVolumeStats(AtPath request, ServerCallContext context)
    {
        var (id, path) = (Required(request.VolumeId, "volume's id"), Required(request.Path, "path"));
        return Path.IsPathRooted(path) && Mounts.At(FullPath(path)) is { } mount && IsOf(mount, id)
            ? AnswerAsync(measurements, path, () => OnOwnThreadAsync(() => Measure(path)), context)
            : throw Of(StatusCode.NotFound, $"'{id}' is not mounted at {path}.");
    }

    private static string FullPath(string path) => Path.IsPathRooted(Required(path, "path"))
        ? Path.TrimEndingDirectorySeparator(Path.GetFullPath(path))
        : throw Invalid("The path must be absolute.");

    private static string ExportOf(string id) => $"/{ClaimIds.PathOf(id) ?? throw NoClaim(id)}";

    private static bool IsOf(MountPoint mount, string id) =>
        mount.Source.EndsWith($":{ExportOf(id)}", StringComparison.Ordinal);

    private static Task<T> OnOwnThreadAsync<T>(Func<T> blocking) =>
        Task.Factory.StartNew(blocking, default, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    private static VolumeStats Measure(string path)
    {
        static Usage Of(Unit unit, long total, long free) =>
            new() { Unit = unit, Total = total, Available = free, Used = total - free };

        var (bytes, freeBytes, files, freeFiles) = Mounts.Measure(path);
        return new() { Usage = { Of(Unit.Bytes, bytes, freeBytes), Of(Unit.Inodes, files, freeFiles) } };
    }

    private static async Task<Nothing> UnpublishAsync(string path)
    {
        while (Mounts.At(path) is not null)
        {
            var unmounting = OnOwnThreadAsync(() =>
            {
                Mounts.Unmount(path);
                return true;
            });

            // The kernel frees the path first, and then takes leave of the server, which may be gone.
            if (await Task.WhenAny(unmounting, Task.Delay(UnmountPatience)) == unmounting)
            {
                await unmounting;
            }
            else if (Mounts.At(path) is not null)
            {
                throw new IOException($"{path} is still being unmounted.");
            }
        }

        if (Directory.Exists(path))
        {
            Directory.Delete(path, recursive: false);
        }

        return new();
    }

    private static async Task<T> AnswerAsync<T>(Turns turns, string path, Func<Task<T>> work, ServerCallContext context)
    {
        try
        {
            return await turns.RunAsync(path, work, context.CancellationToken);
        }
        catch (Exception failure) when (failure is IOException or SocketException or UnauthorizedAccessException)
        {
            throw Of(StatusCode.Internal, failure.Message);
        }
    }

    private async Task<Nothing> PublishAsync(string id, string path, List<string> options)
    {
        var export = ExportOf(id);
        if (Mounts.At(path) is { } mount)
        {
            return IsOf(mount, id) && mount.IsReadOnly == options.Contains("ro")
                ? new()
                : throw Of(StatusCode.AlreadyExists, $"{path} has {mount.Source} mounted, or in another mode.");
        }

        var address = await FindServerAsync();
        Directory.CreateDirectory(path);
        try
        {
            return await OnOwnThreadAsync(() =>
            {
                Mounts.MountNfs(address, export, path, options);
                return new Nothing();
            });
        }
        catch (IOException failure)
        {
            var isHidden = failure.HResult == LinuxCalls.NoEntry;
            throw Of(
                isHidden ? StatusCode.NotFound : StatusCode.Internal,
                $"Cannot mount {server}:{export} with '{string.Join(',', options)}': {failure.Message}. "
                + "Check the options, that the gateway serves, and that its allow or exports let this node in.");
        }
    }

    private async Task<IPAddress> FindServerAsync()
    {
        try
        {
            return (await Dns.GetHostAddressesAsync(server.Trim('[', ']')))[0];
        }
        catch (SocketException failure)
        {
            throw new IOException($"Cannot find the gateway {server}: {failure.Message}.");
        }
    }
}
