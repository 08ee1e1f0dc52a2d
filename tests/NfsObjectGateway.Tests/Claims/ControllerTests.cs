using System.Net.Sockets;
using Grpc.Core;
using Grpc.Net.Client;
using NfsObjectGateway.Csi.Wire;

namespace NfsObjectGateway.Tests.Claims;

/// <summary>The real program's CSI controller. Mounts are left to csi-sanity and the cluster.</summary>
public sealed class ControllerTests : IAsyncLifetime
{
    private const long Size = 1 << 20;

    private readonly Scratch scratch = new();
    private Gateway gateway = null!;
    private GrpcChannel channel = null!;

    private static CancellationToken Token => TestContext.Current.CancellationToken;

    private static CallOptions Call => new(cancellationToken: Token);

    private Controller.ControllerClient Driver => new(channel);

    public async ValueTask InitializeAsync()
    {
        gateway = await Gateway.StartAsync("--store", scratch["store"], "--csi-socket", scratch["csi.sock"]);
        var handler = new SocketsHttpHandler { ConnectCallback = (_, token) => ConnectAsync(token), UseProxy = false };
        channel = GrpcChannel.ForAddress("http://localhost", new() { HttpHandler = handler, DisposeHttpClient = true });
    }

    public async ValueTask DisposeAsync()
    {
        channel.Dispose();
        await gateway.DisposeAsync();
        scratch.Dispose();
    }

    [Fact]
    public async Task A_claim_its_snapshot_and_its_clones_are_in_the_bucket_and_each_call_can_be_repeated()
    {
        await CreateAsync("first");
        (await gateway.AskAsync("import", Path.GetDirectoryName(scratch.Write("tree/file", "monday"))!, "/csi/first"))
            .Succeeded();
        var ask = new CreateSnapshotRequest { Name = "monday", VolumeId = "first" };
        var snapshot = await Driver.CreateSnapshotAsync(ask, Call);
        var fromSnapshot = new ContentSource { Snapshot = new() { Id = snapshot.Snapshot.Id } };
        var clone = await CreateAsync("clone", new() { Volume = new() { Id = "first" } });

        await gateway.DestroyAsync();
        await gateway.ServeAsync();

        Assert.Equal(snapshot, await Driver.CreateSnapshotAsync(ask, Call));
        Assert.Equal(clone, await CreateAsync("clone", clone.Volume.Source));
        Assert.Equal(StatusCode.AlreadyExists, await RefusalAsync(CreateAsync("clone", fromSnapshot)));
        await Driver.DeleteVolumeAsync(new() { Id = "first" }, Call);
        await Driver.DeleteVolumeAsync(new() { Id = "first" }, Call);
        await CreateAsync("restored", fromSnapshot);
        using var mount = await Mounted.OnAsync(gateway);
        Assert.Equal("monday"u8.ToArray(), await mount.ReadAsync("csi", "restored", "file"));
        Assert.Equal("monday"u8.ToArray(), await mount.ReadAsync("csi", "clone", "file"));

        // The root, csi, and two claims with a file each.
        await Rig.UntilAsync("the deleted claim was gone", async () => await gateway.MetricAsync("nfsgw_files") == 6);
    }

    [Fact]
    public async Task A_claim_that_a_crash_cuts_short_is_made_whole_by_the_next_call_and_leaves_nothing()
    {
        const int Files = 5000;
        for (var name = 0; name < Files; name++)
        {
            scratch.Write($"tree/{name}", "x");
        }

        await CreateAsync("first");
        (await gateway.AskAsync("import", scratch["tree"], "/csi/first")).Succeeded();
        var source = new ContentSource { Volume = new() { Id = "first" } };
        var cut = CreateAsync("clone", source);
        await Rig.UntilAsync("it had begun", async () => await gateway.MetricAsync("nfsgw_files") > Files + 100);
        await gateway.KillAsync();
        await Task.WhenAny(cut);
        await gateway.ServeAsync();

        await CreateAsync("clone", source);

        Assert.Equal(Files, await gateway.MetricAsync("nfsgw_quota_used_files", "/csi/clone"));
        await Rig.UntilAsync(
            "the rest was gone", async () => await gateway.MetricAsync("nfsgw_files") == 4 + (2 * Files));
    }

    [Theory]
    [InlineData("..")]
    [InlineData("../precious")]
    [InlineData("/precious")]
    [InlineData(".")]
    [InlineData("link")]
    [InlineData("theirs")]
    [InlineData("link/file")]
    public async Task No_id_or_name_reaches_outside_the_drivers_directory(string id)
    {
        scratch.Write("tree/precious/file", "safe");
        scratch.Write("tree/csi/theirs/file", "safe");
        Directory.CreateSymbolicLink(scratch["tree/csi/link"], "../precious");
        (await gateway.AskAsync("import", scratch["tree"], "/")).Succeeded();
        (await gateway.AskAsync("snapshot", "create", "csi-mine")).Succeeded();

        await Driver.DeleteVolumeAsync(new() { Id = id }, Call);
        await Driver.DeleteSnapshotAsync(new() { Id = "csi-mine" }, Call);
        Task[] refused =
        [
            CreateAsync("clone", new() { Volume = new() { Id = id } }),
            CreateAsync("restored", new() { Snapshot = new() { Id = "csi-mine" } }),
            Driver.CreateSnapshotAsync(new() { Name = "monday", VolumeId = id }, Call).ResponseAsync,
            ExpandAsync(id, Size),
        ];

        Assert.All(await Task.WhenAll(refused.Select(RefusalAsync)), code => Assert.Equal(StatusCode.NotFound, code));
        using var mount = await Mounted.OnAsync(gateway);
        Assert.Equal("safe"u8.ToArray(), await mount.ReadAsync("precious", "file"));
        Assert.Equal("safe"u8.ToArray(), await mount.ReadAsync("csi", "theirs", "file"));
        Assert.Contains("csi-mine", (await gateway.AskAsync("snapshot", "list")).Output);
        Assert.Matches("^x-[0-9a-f]{32}$", (await CreateAsync($"../{id}")).Volume.Id);
    }

    [Fact]
    public async Task A_claim_grows_but_never_shrinks_and_a_clone_must_hold_its_source()
    {
        await CreateAsync("first");
        scratch.Write("tree/file", new string('x', 2 << 20));
        (await gateway.AskAsync("import", scratch["tree"], "/csi/first")).EndedWith(ExitStatus.Failed, "quota");

        Assert.Equal(3 * Size, (await ExpandAsync("first", 3 * Size)).CapacityBytes);
        Assert.Equal(3 * Size, (await ExpandAsync("first", 2 * Size)).CapacityBytes);

        (await gateway.AskAsync("import", scratch["tree"], "/csi/first")).Succeeded();
        var source = new ContentSource { Volume = new() { Id = "first" } };
        Assert.Equal(StatusCode.OutOfRange, await RefusalAsync(CreateAsync("small", source)));
        Assert.Matches(
            @"^ +USED.*\n +2 MiB +3 MiB +1 +none  /csi/first\n$", (await gateway.AskAsync("quota", "list")).Output);
    }

    private static async Task<StatusCode> RefusalAsync(Task call) =>
        (await Assert.ThrowsAsync<RpcException>(() => call)).StatusCode;

    private async ValueTask<Stream> ConnectAsync(CancellationToken cancellation)
    {
        var socket = new Socket(AddressFamily.Unix, SocketType.Stream, default);
        await socket.ConnectAsync(new UnixDomainSocketEndPoint(scratch["csi.sock"]), cancellation);
        return new NetworkStream(socket, ownsSocket: true);
    }

    private Task<ExpandReply> ExpandAsync(string id, long size) => Driver
        .ControllerExpandVolumeAsync(new() { VolumeId = id, Capacity = new() { RequiredBytes = size } }, Call)
        .ResponseAsync;

    private Task<VolumeReply> CreateAsync(string name, ContentSource? source = null)
    {
        var request = new CreateVolumeRequest
        {
            Name = name,
            Capacity = new() { RequiredBytes = Size },
            Capabilities = { new VolumeCapability { Mount = new(), Access = new() } },
            Source = source,
        };
        return Driver.CreateVolumeAsync(request, Call).ResponseAsync;
    }
}
