namespace NfsObjectGateway.Tests.Protocols;

/// <summary>A gateway with its portmapper, and two Linux clients, in a network of their own.</summary>
/// <remarks>Each client has every version mounted at <c>/v3</c>, <c>/v4.0</c>, <c>/v4.1</c> and <c>/v4.2</c>.</remarks>
public sealed class Cluster : IAsyncDisposable
{
    internal static readonly string[] Versions = ["3", "4.0", "4.1", "4.2"];

    private readonly Stack<IAsyncDisposable> parts = new();
    private Task? start;

    internal Network Network { get; private set; } = null!;

    internal Gateway Gateway { get; private set; } = null!;

    internal LinuxGuest A { get; private set; } = null!;

    internal LinuxGuest B { get; private set; } = null!;

    public async ValueTask DisposeAsync()
    {
        while (parts.TryPop(out var part))
        {
            await part.DisposeAsync();
        }
    }

    /// <summary>Starts everything for the first test that asks, so that a missing rig skips it.</summary>
    internal Task ReadyAsync() => start ??= StartAsync();

    internal async Task CrashAsync()
    {
        await Gateway.KillAsync();
        await Gateway.ServeAsync();
    }

    /// <summary>Starts a script, and waits until it has called <c>pause</c>, in which it stays until resumed.</summary>
    /// <returns>What resumes it and gives its output.</returns>
    internal static async Task<Func<Task<string>>> PauseAsync(LinuxGuest guest, string script)
    {
        var mark = Guid.NewGuid().ToString();
        var running = guest.RunAsync($$"""
            pause() { : >$SHARE/{{mark}}; until [[ -e $SHARE/{{mark}}.go ]]; do sleep 0.3; done; }
            {{script}}
            """);
        await Rig.UntilAsync("the script paused", () => running.IsCompleted || File.Exists(guest.Share[mark]));
        Assert.Null(running.IsCompleted ? await running : null);
        return () =>
        {
            guest.Share.Write($"{mark}.go", "");
            return running;
        };
    }

    private async Task StartAsync()
    {
        parts.Push(Network = await Network.StartAsync());

        // The second address is for a second gateway, as a referral cannot name a port.
        await Network.Enter(new("ip", "address", "add", "192.0.2.2/24", "dev", "testnet0")).OutputAsync();
        parts.Push(Gateway = await Gateway.StartAsync(
            Network, "--listen", "192.0.2.1:2049", "--portmapper", "--referral", "/teams/far=192.0.2.2:/inner"));
        var guests = await Task.WhenAll(JoinAsync(), JoinAsync());
        (A, B) = (guests[0], guests[1]);
    }

    private async Task<LinuxGuest> JoinAsync()
    {
        var guest = await LinuxGuest.StartAsync(Network);
        lock (parts)
        {
            parts.Push(guest);
        }

        foreach (var version in Versions)
        {
            await guest.MountAsync(Gateway, version, $"/v{version}", version == "4.1" ? ",nconnect=3" : "");
        }

        return guest;
    }
}
