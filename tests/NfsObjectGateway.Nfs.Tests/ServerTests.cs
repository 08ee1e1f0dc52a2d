using System.Net;
using Microsoft.Extensions.Time.Testing;
using NfsObjectGateway.Testing.Engine;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests;

/// <summary>
/// Gives each test a server on the real engine. The server's clock moves only when the test moves it.
/// </summary>
public abstract class ServerTests : IAsyncLifetime
{
    private protected static readonly TimeSpan Lease = TimeSpan.FromSeconds(10);
    private protected static readonly IPAddress OtherHost = IPAddress.Parse("127.0.0.2");

    private readonly List<IDisposable> clients = [];
    private readonly FakeTimeProvider time = new();
    private NfsServer? server;

    private protected ServerTests() => Options = new()
    {
        Listen = new(IPAddress.Loopback, 0),
        Time = time,
        Logger = Log,
        Lease = Lease,

        // A test can have a reply, and move the clock, before the server has noted that it is sent.
        Limits = new() { RecordTime = TimeSpan.FromDays(1) },
    };

    private protected static CancellationToken Cancellation => TestContext.Current.CancellationToken;

    private protected TestVolume Volume { get; } =
        new(o => o with { Tuning = o.Tuning with { StorePatience = Rig.Patience, RoomPatience = Rig.Patience } })
        {
            KeepsReclaiming = true,
        };

    private protected MemoryStore Store => Volume.Store;

    private protected RecordingLogger Log { get; } = new();

    /// <summary>Used by the next start.</summary>
    private protected NfsServerOptions Options { get; set; }

    private protected NfsServer Server => server!;

    /// <summary>An NFSv3 client, as root, that follows restarts.</summary>
    private protected Nfs3Client V3 { get; private set; } = null!;

    private protected Handle Root { get; private set; } = null!;

    public virtual async ValueTask InitializeAsync() => await RestartAsync();

    public virtual async ValueTask DisposeAsync()
    {
        GC.SuppressFinalize(this);
        clients.ForEach(client => client.Dispose());
        await (server?.DisposeAsync() ?? default);
        await Volume.DisposeAsync();

        // An exception in a procedure reaches its client only as SYSTEM_ERR, which a test could take for a refusal.
        Assert.DoesNotContain(Log.Lines, line => line.EndsWith(" failed", StringComparison.Ordinal));
    }

    private protected static byte[] Noise(int length)
    {
        var bytes = new byte[length];
        new Random(length).NextBytes(bytes);
        return bytes;
    }

    /// <summary>Crashes the server and the engine, and starts both again.</summary>
    private protected async Task RestartAsync(bool loseDisk = false)
    {
        await (server?.DisposeAsync() ?? default);
        await Volume.RestartAsync(loseDisk);
        server = new(Options);
        await server.StartAsync(Volume.Files, Volume.Volume.Records, Cancellation);
        V3 = await ConnectV3Async();
        Root = (await V3.MountAsync()).Value;
    }

    private protected Task ReconfigureAsync(Func<NfsServerOptions, NfsServerOptions> change)
    {
        Options = change(Options);
        return RestartAsync();
    }

    private protected Task RetuneAsync(Func<VolumeOptions, VolumeOptions> change)
    {
        Volume.Options = change(Volume.Options);
        return RestartAsync();
    }

    private protected T Own<T>(T client)
        where T : IDisposable
    {
        clients.Add(client);
        return client;
    }

    private protected async Task<Nfs3Client> ConnectV3Async(IPAddress? from = null) =>
        Own(await Nfs3Client.ConnectAsync(Server.Address, from));

    private protected async Task<Nfs4TestClient> ConnectAsync(
        uint minor, string name = "a", bool reclaims = false, bool takesCallbacks = false, ulong incarnation = 1) =>
        Own(await Nfs4TestClient.ConnectAsync(Server.Address, minor, name, reclaims, takesCallbacks, incarnation));

    /// <summary>Makes a file that anybody may use, and commits it.</summary>
    private protected async Task<Handle> FileAsync(string name = "file", string content = "content")
    {
        var file = await V3.WriteFileAsync(Root, name, System.Text.Encoding.UTF8.GetBytes(content));
        Assert.Equal(NfsStatus.Ok, (await V3.SetAttrAsync(file, new() { Mode = (UnixFileMode)0b110_110_110 })).Status);
        return file;
    }

    /// <summary>
    /// Gets a client with a delegation of a file. An NFSv4.0 client gets none until it is called back.
    /// </summary>
    private protected async Task<(Nfs4TestClient Holder, Opened File)> DelegateAsync(
        uint minor, bool writes, string name = "file", string holder = "holder")
    {
        var client = await ConnectAsync(minor, holder, takesCallbacks: true);
        var how = new OpenHow(writes ? State.Share.Both : State.Share.Read) { WantsDelegation = true };
        Opened? file = null;
        await Rig.UntilAsync("it was delegated", async () =>
        {
            file = await client.OpenAsync(name, how);
            return file.Delegation is not null;
        });
        return (client, file!);
    }

    /// <summary>Moves the clock, while the given clients keep their leases.</summary>
    private protected async Task PassAsync(TimeSpan span, params Nfs4TestClient[] renewing)
    {
        for (var step = Lease / 2; span > TimeSpan.Zero; span -= step)
        {
            // This takes the state lock, so a step that has just called a client back has also set its timer.
            Server.Status();
            time.Advance(span < step ? span : step);
            await Task.WhenAll(renewing.Select(client => client.RenewAsync()));
        }
    }

    /// <summary>Moves the clock, half a second at a time, until something holds.</summary>
    private protected Task PassUntilAsync(Func<bool> holds, params Nfs4TestClient[] renewing) =>
        Rig.UntilAsync("the time had come", async () =>
        {
            await PassAsync(Lease / 20, renewing);
            return holds();
        });

    private protected async Task EndGraceAsync(params Nfs4TestClient[] renewing)
    {
        await PassAsync(Lease * 1.5, renewing);
        await PassUntilAsync(() => !Server.Status().InGrace, renewing);
    }

    /// <summary>Starts a call while the store is silent, and checks that it waits for the store.</summary>
    private protected async Task<Task<T>> StallAsync<T>(Func<Task<T>> call)
    {
        await Volume.Volume.DrainAsync(Cancellation);
        Store.Silence();
        var pending = call();
        await Rig.UntilAsync("the store was asked", () => Store.Held > 0 || pending.IsCompleted);

        // A reply that was due would have come by the time that a later call is answered.
        await V3.GetAttrAsync(Root);
        Assert.False(pending.IsCompleted);
        return pending;
    }
}
