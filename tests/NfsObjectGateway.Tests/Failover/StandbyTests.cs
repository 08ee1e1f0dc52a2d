using System.Net.Sockets;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Failover;

[Collection<Leases>]
public sealed class StandbyTests
{
    internal static readonly string[] Flags = ["--standby", "--durability", "bucket"];

    private static CancellationToken Token => TestContext.Current.CancellationToken;

    [Fact]
    public async Task A_standby_takes_over_handles_cookies_verifiers_and_the_answer_to_a_repeated_call()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var first = await Gateway.StartAsync([.. s3.Arguments(), .. Flags]);
        await using var second = await StandByAsync(s3);
        Assert.False(await second.IsReadyAsync());
        Assert.True(await Rig.AnswersAsync(second.Http, "/readyz/standby"));
        Assert.StartsWith("Standing by", (await second.AskAsync("status")).Output);
        (await second.AskAsync("drain")).FailedWith(ExitStatus.Failed, "standing by");
        await Assert.ThrowsAsync<SocketException>(() => Network.Loopback.ConnectAsync(second.Nfs, Token));

        using var before = await Mounted.OnAsync(first);
        var file = await before.SaveAsync("file", "text");
        await before.SaveAsync("doomed", "");
        var exclusive = (await before.Client.CreateExclusiveAsync(before.Root, "once", 7)).Value.Handle;
        var verifier = await before.CommitAsync(file);
        Assert.True((await (before.Client with { Xid = 99 }).RemoveAsync(before.Root, "doomed")).Value);
        var (listing, attributes) =
            (await before.Client.ListAsync(before.Root), await before.Client.GetAttrAsync(file));

        await first.KillAsync();
        await second.Process.UntilAsync("it took over", second.IsReadyAsync);

        using var after = await Mounted.OnAsync(second);
        Assert.Equal(attributes.Value, (await after.Client.GetAttrAsync(file)).Value);
        Assert.Equal(listing, await after.Client.ListAsync(before.Root));
        Assert.Equal(exclusive, (await after.Client.CreateExclusiveAsync(before.Root, "once", 7)).Value.Handle);
        Assert.NotEqual(verifier, await after.CommitAsync(file));
        Assert.Equal(NfsStatus.Ok, (await (after.Client with { Xid = 99 }).RemoveAsync(before.Root, "doomed")).Status);
        Assert.Equal(NfsStatus.NoEnt, (await after.Client.RemoveAsync(before.Root, "doomed")).Status);
    }

    [Fact]
    public async Task A_gateway_that_wakes_from_a_pause_serves_nothing_stale_and_stands_by()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var first = await Gateway.StartAsync([.. s3.Arguments(), .. Flags]);
        await using var second = await StandByAsync(s3);
        using var old = await Mounted.OnAsync(first);
        var file = await old.SaveAsync("file", "old");

        await first.Process.SignalAsync("STOP");
        await second.Process.UntilAsync("it took over", second.IsReadyAsync);
        using var current = await Mounted.OnAsync(second);
        await current.Client.WriteAsync(file, 0, "new"u8.ToArray(), Stability.FileSync);
        var waiting = new[]
        {
            Checks.SucceedsAsync(old.Client.ReadAsync(file, 0, 3)),
            Checks.SucceedsAsync(old.Client.WriteAsync(file, 0, "bad"u8.ToArray(), Stability.FileSync)),
        };
        await first.Process.SignalAsync("CONT");

        Assert.DoesNotContain(true, await Task.WhenAll(waiting));
        await UntilStandingByAsync(first);
        (await second.StopAsync()).Succeeded();
        await first.Process.UntilAsync("it took over again", first.IsReadyAsync);
        using var back = await Mounted.OnAsync(first);
        Assert.Equal("new", await back.ReadTextAsync("file"));
    }

    [Fact]
    public async Task An_outage_sends_clients_looking_again_but_causes_no_takeover()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var first = await Gateway.StartAsync([.. s3.Arguments(), .. Flags]);
        await using var second = await StandByAsync(s3);
        using var mount = await Mounted.OnAsync(first);

        await s3.SetFaultAsync(S3Fault.Busy);
        await Rig.UntilAsync("it let its client go", async () => await first.MetricAsync("nfsgw_connections") == 0);
        Assert.False(await first.IsReadyAsync());
        Assert.StartsWith("Waiting: the lease has lapsed", (await first.AskAsync("status")).Output);
        await Rig.UntilAsync("the standby saw it", async () => await second.MetricAsync("nfsgw_store_failing") == 1);
        Assert.False(await Rig.AnswersAsync(second.Http, "/readyz/standby"));
        Assert.StartsWith("Cut off", (await second.AskAsync("status")).Output);
        await s3.UntilRetriedAsync(times: 6);
        await s3.SetFaultAsync(S3Fault.None);

        await first.Process.UntilAsync("it served again", first.IsReadyAsync);
        using var again = await Mounted.OnAsync(first);
        await again.SaveAsync("file", "text");
        Assert.Equal((1, 1), (await first.MetricAsync("nfsgw_epoch"), await second.MetricAsync("nfsgw_standby")));
        (await second.StopAsync()).Succeeded();
    }

    [Fact]
    public async Task A_replica_follows_one_writer_after_another_and_takes_no_writes()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var writer = await Gateway.StartAsync(s3.Arguments());
        await using var replica = await Gateway.StartAsync([.. s3.Arguments(), "--read-only"]);
        using var reading = await Mounted.OnAsync(replica);

        foreach (var name in new[] { "before", "after" })
        {
            using var writing = await Mounted.OnAsync(writer);
            await writing.SaveAsync(name, name);
            await Rig.UntilAsync("the replica had it", async () =>
                (await reading.NamesAsync()).Contains(name) && await reading.ReadTextAsync(name) == name);
            await writer.DestroyAsync();
            await writer.ServeAsync();
        }

        Assert.Equal(NfsStatus.RoFs, (await reading.Client.MkDirAsync(reading.Root, "no")).Status);
        Assert.Equal(0, await replica.MetricAsync("nfsgw_store_requests_total", "\"put\""));
        (await replica.StopAsync()).Succeeded();
    }

    internal static Task UntilStandingByAsync(Gateway gateway) => gateway.Process.UntilAsync(
        "it stood by",
        async () =>
            await Rig.AnswersAsync(gateway.Http, "/healthz") && await gateway.MetricAsync("nfsgw_standby") == 1);

    private static async Task<Gateway> StandByAsync(S3Server s3)
    {
        var gateway = new Gateway([.. s3.Arguments(), .. Flags]);
        gateway.Launch();
        await UntilStandingByAsync(gateway);
        return gateway;
    }
}
