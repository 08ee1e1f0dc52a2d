using System.Globalization;

namespace NfsObjectGateway.Tests.Failover;

/// <summary>
/// Two Linux clients work through one address. Like a Service, it is a NAT rule, so moving it leaves old connections
/// going to the old gateway.
/// </summary>
[Collection<Leases>]
public sealed class LinuxFailoverTests
{
    /// <summary>Holds a lock, and appends and fsyncs numbered lines, noting when each was acknowledged.</summary>
    private const string Writer = """
        perl -MIO::Handle -MTime::HiRes=time,sleep -e '
          open(my $file, "+>", "/mnt/$ARGV[0]") or die "open: $!";
          flock($file, 2) or die "flock: $!";
          open(my $log, ">", "$ENV{SHARE}/acknowledged") or die;
          for (my $n = 1; !-e "$ENV{SHARE}/finish"; $n++) {
            syswrite($file, "$n\n") && $file->sync or die "line $n: $!";
            syswrite($log, time . "\n");
            sleep 0.2;
          }
          close $file or die "close: $!"'
        """;

    /// <summary>More rounds, for a long run.</summary>
    private static readonly int Rounds = int.Parse(
        Environment.GetEnvironmentVariable("FAILOVER_ROUNDS") ?? "1", CultureInfo.InvariantCulture);

    [Fact]
    public async Task Clients_lose_no_byte_and_no_lock_as_the_active_gateway_is_killed_stopped_and_paused()
    {
        Rig.Require("nft");
        await using var network = await Network.StartAsync();
        Task ShellAsync(string script) => network.Enter(new("sh", "-ec", script)).OutputAsync();
        Task PointAtAsync(Gateway gateway) => ShellAsync(
            $"nft 'flush chain ip t service; add rule ip t service tcp dport 2049 dnat {gateway.Nfs}'");
        await ShellAsync("""
            ip address add 192.0.2.2/24 dev testnet0; ip address add 192.0.2.3/24 dev testnet0
            nft 'add table ip t; add chain ip t service { type nat hook prerouting priority -100; }'
            nft 'add chain ip t silence { type filter hook input priority 0; }'
            """);
        await using var s3 = await MemoryS3Server.StartAsync(latencyMs: 20, network);
        await using var one = new Gateway(
            [.. s3.Arguments(), .. StandbyTests.Flags, "--listen", "192.0.2.2:2049"], network);
        await using var two = new Gateway(
            [.. s3.Arguments(), .. StandbyTests.Flags, "--listen", "192.0.2.3:2049"], network);
        await one.ServeAsync();
        two.Launch();
        await PointAtAsync(one);
        var booting = LinuxGuest.StartAsync(network);
        await using var a = await LinuxGuest.StartAsync(network);
        await using var b = await booting;
        await Task.WhenAll(a.MountAsync(one, "4.2"), b.MountAsync(one, "4.1"));
        Task<string>[] writers = [a.RunAsync($"{Writer} a"), b.RunAsync($"{Writer} b")];

        async Task UntilBothWriteAsync()
        {
            var (fromA, fromB) = (Times(a).Length, Times(b).Length);
            await Rig.UntilAsync("both clients wrote on", () =>
                writers.Any(writer => writer.IsCompleted)
                || (Times(a).Length > fromA + 2 && Times(b).Length > fromB + 2));
            await Task.WhenAll(writers.Where(writer => writer.IsCompleted));
        }

        var (active, standby) = (one, two);
        foreach (var signal in Enumerable.Repeat("KILL TERM STOP", Rounds).SelectMany(round => round.Split(' ')))
        {
            await StandbyTests.UntilStandingByAsync(standby);
            await UntilBothWriteAsync();
            var (fromA, fromB) = (Times(a).Length - 1, Times(b).Length - 1);

            // Only a clean stop resets its connections. A dead or frozen node just goes silent.
            await ShellAsync(signal == "TERM" ? "" : $"nft add rule ip t silence ip daddr {active.Nfs.Address} drop");
            await active.Process.SignalAsync(signal);
            await standby.Process.UntilAsync("it took over", standby.IsReadyAsync);
            await PointAtAsync(standby);
            await UntilBothWriteAsync();
            TestContext.Current.TestOutputHelper!.WriteLine(
                $"Pauses after SIG{signal}: {LongestPause(a, fromA):0.0} and {LongestPause(b, fromB):0.0} s.");

            await ShellAsync("nft flush chain ip t silence");
            await (signal == "STOP" ? active.Process.SignalAsync("CONT") : RestartAsync(active));
            (active, standby) = (standby, active);
        }

        await Rig.UntilAsync("the grace period ended", async () => await active.MetricAsync("nfsgw_grace") == 0);
        foreach (var (guest, name) in new[] { (b, "a"), (a, "b") })
        {
            Assert.Equal(75, (await guest.TryAsync($"exec 3<>/mnt/{name}; flock -n -E 75 3")).Status);
        }

        a.Share.Write("finish", "");
        b.Share.Write("finish", "");
        await Task.WhenAll(writers);
        Assert.Equal(string.Join('\n', Enumerable.Range(1, Times(a).Length)), await b.RunAsync("cat /mnt/a"));
        Assert.Equal(string.Join('\n', Enumerable.Range(1, Times(b).Length)), await a.RunAsync("cat /mnt/b"));
    }

    private static async Task RestartAsync(Gateway gateway)
    {
        await gateway.Process.EndAsync();
        gateway.Launch();
    }

    private static double[] Times(LinuxGuest guest) => File.Exists(guest.Share["acknowledged"])
        ? [.. File.ReadAllText(guest.Share["acknowledged"]).Split('\n')[..^1].Select(double.Parse)]
        : [];

    private static double LongestPause(LinuxGuest guest, int from)
    {
        var times = Times(guest)[from..];
        return times.Zip(times[1..], (earlier, later) => later - earlier).Max();
    }
}
