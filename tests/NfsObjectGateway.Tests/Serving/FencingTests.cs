using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Serving;

public sealed class FencingTests(SharedCeph ceph) : IClassFixture<SharedCeph>
{
    [Theory]
    [InlineData("commit")]
    [InlineData("bucket")]
    public async Task A_second_gateway_fences_the_first_which_comes_back_only_when_told(string durability)
    {
        string[] arguments = [.. (await ceph.GetAsync()).Arguments(durability), "--durability", durability];
        await using var first = await Gateway.StartAsync(arguments);
        using var old = await Mounted.OnAsync(first);
        var file = await old.SaveAsync("file", "first");

        await using var second = await Gateway.StartAsync(arguments);
        Assert.False(await IsAcknowledgedAsync(old, file));
        AssertFenced(await first.Process.EndAsync());

        using var current = await Mounted.OnAsync(second);
        Assert.Equal("first", await current.ReadTextAsync("file"));
        AssertFenced(await first.Launch().EndAsync());
        await current.SaveAsync("more", "second");

        await first.ServeAsync("--take-over");
        Assert.False(await IsAcknowledgedAsync(current, file));
        AssertFenced(await second.Process.EndAsync());
        using var back = await Mounted.OnAsync(first);
        Assert.Equal("first", await back.ReadTextAsync("file"));
        Assert.Equal("second", await back.ReadTextAsync("more"));
    }

    [Fact]
    public async Task Lost_replies_fence_nobody()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await s3.SetFaultAsync(S3Fault.LostReply);
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        using (var mount = await Mounted.OnAsync(gateway))
        {
            for (var n = 0; n < 5; n++)
            {
                await mount.SaveAsync($"{n}", $"text {n}");
            }
        }

        await gateway.KillAsync();
        await gateway.ServeAsync();

        using var again = await Mounted.OnAsync(gateway);
        Assert.Equal("text 4", await again.ReadTextAsync("4"));
        Assert.InRange((await s3.TrafficAsync()).Faulted, 7, long.MaxValue);
    }

    [Fact]
    public async Task A_fenced_gateway_can_linger_to_be_scraped_but_serves_no_nfs()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var first = await Gateway.StartAsync([.. s3.Arguments(), "--fenced-linger", "1h"]);
        using var old = await Mounted.OnAsync(first);
        var file = await old.SaveAsync("file", "first");
        await using var second = await Gateway.StartAsync(s3.Arguments());

        Assert.False(await IsAcknowledgedAsync(old, file));
        await Rig.UntilAsync("it showed as fenced", async () => await first.MetricAsync("nfsgw_fenced") == 1);

        Assert.False(await first.IsReadyAsync());
        await Assert.ThrowsAnyAsync<IOException>(() => old.ReadAsync("file"));
        AssertFenced(await first.StopAsync());
    }

    private static void AssertFenced(Ending ending)
    {
        Assert.True(ending.Status == (int)ExitStatus.Fenced, ending.Errors);
        Assert.Matches("(?i)^nfs-gateway: .*another gateway.*--take-over", ending.Errors.TrimEnd().Split('\n')[^1]);
    }

    private static Task<bool> IsAcknowledgedAsync(Mounted mount, Handle file) =>
        Checks.SucceedsAsync(mount.Client.WriteAsync(file, 0, "stale"u8.ToArray(), Stability.FileSync));
}
