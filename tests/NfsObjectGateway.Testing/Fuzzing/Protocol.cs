using System.Net;
using NfsObjectGateway.Nfs;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Testing.Engine;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Recovery;
using Xunit;

namespace NfsObjectGateway.Testing.Fuzzing;

/// <summary>One protocol of a real server on the real engine, over loopback.</summary>
/// <remarks>
/// An input is a procedure number in one byte and then its arguments, except for <c>rpc</c>, where it is all that a
/// connection sends. No fuzzer can guess a handle or a stateid, so placeholders for them are replaced by live ones.
/// </remarks>
internal sealed class Protocol(string name) : FuzzTarget
{
    /// <summary>Inputs remove the files and end the sessions that the placeholders stand for.</summary>
    private const int RunsPerScene = 50;

    private const int RunsPerVolume = 5000;

    private readonly Stack<IDisposable> scene = new();
    private readonly Dictionary<byte[], byte[]> live = [];
    private readonly HostServices host = new();
    private readonly IPEndPoint? portmapper = name == "portmap" ? new(IPAddress.Loopback, Rig.ClaimPort()) : null;
    private TestVolume? volume;
    private NfsServer server = null!;
    private RawSocket socket = null!;
    private uint sequence;
    private int runs;

    public override Task<IReadOnlyList<byte[]>> SeedsAsync() => Task.FromResult(ProtocolSeeds.Of(name));

    public override async Task<bool> RunAsync(byte[] input)
    {
        if (runs % RunsPerVolume == 0)
        {
            await RestartAsync();
        }

        if (runs % RunsPerScene == 0)
        {
            await SetSceneAsync();
        }

        runs++;
        var accepted = input.Length > 0 && await (name == "rpc" ? StreamAsync(Fill(input)) : CallAsync(Fill(input)));

        Assert.DoesNotContain(volume!.Log.Lines, line => line.EndsWith(" failed", StringComparison.Ordinal));
        Assert.False(volume.Volume.Stopped.IsCompleted, volume.Volume.Stopped.Exception?.ToString());
        return accepted;
    }

    public override async ValueTask DisposeAsync()
    {
        await StopAsync();
        host.Dispose();
        await base.DisposeAsync();
    }

    private byte[] Fill(byte[] input)
    {
        var filled = input.ToArray();
        live[ProtocolSeeds.SlotSequence] = WireValues.Encode(sequence);
        foreach (var (placeholder, value) in live)
        {
            var rest = filled.AsSpan();
            while (rest.IndexOf(placeholder) is var at and >= 0)
            {
                value.CopyTo(rest[at..]);
                rest = rest[(at + value.Length)..];
            }
        }

        return filled;
    }

    private async Task<bool> StreamAsync(byte[] bytes)
    {
        using var connection = new RawSocket(server.Address);
        await connection.SendAsync(bytes).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        connection.EndSending();
        var replies = 0;
        while (await connection.ReceiveAsync() is not null)
        {
            replies++;
        }

        return replies > 0;
    }

    private async Task<bool> CallAsync(byte[] input)
    {
        // The high bits of the first byte pick the user, and the program where a target has several.
        var (number, version) = ProtocolSeeds.ProgramOf(name, (input[0] >> 5) & 3);
        var credential = WireValues.Encode(0, "", input[0] >> 7, 0, 0);
        var header = WireValues.Encode(runs, 0, 2, number, version, input[0] & 31, 1, credential, 0, 0);
        var reply = await socket.ExchangeAsync([.. header, .. input[1..]]);

        var results = new XdrReader(reply ?? throw new IOException("The server closed the connection."));
        results.SkipWords(5);
        if (results.ReadUInt32() != 0)
        {
            return false;
        }

        // A SEQUENCE that succeeded on the session's last slot has used its number up.
        var session = new Fixed(live[ProtocolSeeds.Session.Bytes]);
        var used = WireValues.Encode(Code.Sequence, NfsStatus.Ok, session, sequence, ProtocolSeeds.Slot);
        sequence += results.Rest.IndexOf(used) >= 0 ? 1u : 0;
        return name is not ("mount" or "v3" or "v4") || results.Rest is [] or [0, 0, 0, 0 or 1, ..];
    }

    private async Task SetSceneAsync()
    {
        CloseScene();
        var id = Guid.NewGuid().ToString();
        var v3 = Own(await Nfs3Client.ConnectAsync(server.Address));
        var open = new AttributeUpdate { Mode = (UnixFileMode)0b111_111_111 };
        var directory = (await v3.MkDirAsync((await v3.MountAsync()).Value, id, open)).Value.Handle;
        var link = (await v3.SymlinkAsync(directory, "link", "target")).Value.Handle;
        await v3.MkDirAsync(directory, "inner");
        await v3.CreateAsync(directory, "old", open);

        var (minor0, minor2) = (await ConnectAsync(0, id), await ConnectAsync(2, id));
        var (first, second) = (await minor0.OpenAsync($"f{id}", OpenHow.Unchecked), await minor2.OpenAsync($"f{id}"));
        var delegated = await minor2.OpenAsync($"d{id}", OpenHow.Unchecked with { WantsDelegation = true });
        await v3.WriteAsync(first.Handle, 0, new byte[9000]);
        (live[ProtocolSeeds.Directory.Bytes], live[ProtocolSeeds.Link.Bytes]) = (directory.Bytes, link.Bytes);
        live[ProtocolSeeds.File.Bytes] = first.Handle.Bytes;
        live[ProtocolSeeds.Delegated.Bytes] = delegated.Handle.Bytes;
        live[ProtocolSeeds.Session.Bytes] = minor2.Session.Bytes;
        live[ProtocolSeeds.ClientId0.Bytes] = WireValues.Encode(minor0.Id);
        live[ProtocolSeeds.ClientId2.Bytes] = WireValues.Encode(minor2.Id);
        live[ProtocolSeeds.Open0.Bytes] = WireValues.Encode(first.Id.Words);
        live[ProtocolSeeds.Open2.Bytes] = WireValues.Encode((second.Id with { Sequence = 0 }).Words);
        live[ProtocolSeeds.Delegation.Bytes] = WireValues.Encode((delegated.Delegation?.Id ?? delegated.Id).Words);
        (socket, sequence) = (Own(new RawSocket(portmapper ?? server.Address)), 1);
    }

    private async Task<Nfs4TestClient> ConnectAsync(uint minor, string id) =>
        Own(await Nfs4TestClient.ConnectAsync(server.Address, minor, id, takesCallbacks: minor > 0));

    private T Own<T>(T client)
        where T : IDisposable
    {
        scene.Push(client);
        return client;
    }

    private void CloseScene()
    {
        while (scene.TryPop(out var client))
        {
            client.Dispose();
        }
    }

    private async Task RestartAsync()
    {
        await StopAsync();
        volume = await TestVolume.StartAsync();
        server = new(new()
        {
            Listen = new(IPAddress.Loopback, 0),
            Portmapper = portmapper,
            ClientPortmapperPort = host.Port,
            Referrals = [new("/far", "elsewhere")],
            Patience = TimeSpan.FromMilliseconds(1),
            Lease = TimeSpan.FromHours(1),
            StateLimits = new() { ClientsPerAddress = 2 * RunsPerVolume },
            Logger = volume.Log,
        });
        await server.StartAsync(volume.Files, volume.Volume.Records, default);
    }

    private async Task StopAsync()
    {
        CloseScene();
        if (volume is not null)
        {
            await server.DisposeAsync();
            await volume.Volume.DrainAsync(default);
            await using var reader = new TestVolume(store: volume.Store.Share());
            var report = await VolumeCheck.RunAsync(reader.Options, reader.Environment, readData: true, null, default);
            await volume.DisposeAsync();
            volume = null;
            Assert.Empty(report.Damage);
        }
    }
}
