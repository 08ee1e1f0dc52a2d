namespace NfsObjectGateway.Tests.Protocols;

/// <summary>
/// Two real clients take turns on the same files, and each must find what the other has just closed. The long form,
/// <c>tests/take-turns</c>, sets <c>TURNS</c> and tries every condition on every version.
/// </summary>
public sealed class TurnTakingTests
{
    private const int MiB = 1 << 20;

    private static readonly string[] Versions = ["3", "4.0", "4.2"];

    private static readonly Condition[] Conditions =
    [
        new("default options"),
        new("nconnect") { MountOptions = ",nconnect=4" },
        new("a small wsize") { MountOptions = ",wsize=4096,rsize=4096", LargeWrite = 2 * MiB },
        new("a slow link") { LinkRate = "16mbit", LargeWrite = 2 * MiB },

        // The gateway's write-back cache holds 48 MiB.
        new("a full write-back cache") { LargeWrite = 64 * MiB, Files = 1 },
        new("a restart") { Restarts = true },
    ];

    [Fact]
    public async Task Each_client_finds_all_that_the_other_has_closed_and_is_never_overwritten_by_it()
    {
        var isLong = int.TryParse(Environment.GetEnvironmentVariable("TURNS"), out var turns);
        await using var network = await Network.StartAsync();
        await using var s3 = await MemoryS3Server.StartAsync(latencyMs: isLong ? 100 : 20, network);
        await using var gateway = await Gateway.StartAsync(network, [.. s3.Arguments(), "--memory", "256MiB"]);
        var starting = new[] { LinuxGuest.StartAsync(network), LinuxGuest.StartAsync(network) };
        await using var first = await starting[0];
        await using var second = await starting[1];

        var seed = 0;
        foreach (var condition in isLong ? Conditions : Conditions[..1])
        {
            foreach (var version in Versions)
            {
                var game = new TurnGame(++seed, condition.Files, condition.LargeWrite, isLong ? turns : 40);
                var seen = await PlayAsync(game, condition, version, gateway, [first, second]);

                var title = $"NFSv{version} with {condition.Name}";
                Assert.Equal([title, .. game.Expected], [title, .. seen]);
                TestContext.Current.SendDiagnosticMessage($"{title}: {seen.Length} reads agree with the model");
            }
        }
    }

    private static async Task<string[]> PlayAsync(
        TurnGame game, Condition condition, string version, Gateway gateway, LinuxGuest[] guests)
    {
        await Task.WhenAll(guests.Select(guest => guest.MountAsync(gateway, version, options: condition.MountOptions)));
        if (condition.LinkRate is { } rate)
        {
            await OnEachAsync(guests, $"tc qdisc replace dev eth0 root tbf rate {rate} burst 128k latency 200ms");
        }

        var written = await gateway.MetricAsync("nfsgw_nfs_written_bytes_total");
        var playing = game.PlayAsync(guests);
        if (condition.Restarts)
        {
            await Rig.UntilAsync("a large write was under way", async () =>
                playing.IsCompleted
                || await gateway.MetricAsync("nfsgw_nfs_written_bytes_total") > written + (condition.LargeWrite * 1.5));
            Assert.False(playing.IsCompleted);
            await gateway.KillAsync();
            await gateway.ServeAsync();
        }

        var seen = await playing;
        await OnEachAsync(guests, "umount /mnt; tc qdisc replace dev eth0 root pfifo");
        return seen;
    }

    private static Task<string[]> OnEachAsync(LinuxGuest[] guests, string script) =>
        Task.WhenAll(guests.Select(guest => guest.RunAsync(script)));

    private sealed record Condition(string Name)
    {
        public string MountOptions { get; init; } = "";

        public string? LinkRate { get; init; }

        public int Files { get; init; } = 3;

        public int LargeWrite { get; init; } = 8 * MiB;

        public bool Restarts { get; init; }
    }
}
